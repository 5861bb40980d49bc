import type { BeforeProtocol } from "../wire/format.ts";
import type { Exchange } from "../wire/post.ts";

/** The first retry is for a kept-alive connection that had just been closed, and needs no pause. */
const PAUSES_MS = [0, 100];

function isTransient({ status, problem }: Exchange): boolean {
  if (status === null) return problem?.kind === "network";
  return (status >= 502 && status <= 504) || (status >= 520 && status <= 529);
}

export interface Retry {
  waitMs: number;
  /** A format's own retry gets the handler's timeout anew; one of `before_retries` shares it. */
  renewsTimeout: boolean;
}

/** Counts the further tries that one handler gets for one BEFORE event. */
export class Retries {
  readonly #protocol: BeforeProtocol;
  readonly #pausesMs: number[];
  #formatWaitsMs: number[] | undefined;

  constructor(protocol: BeforeProtocol, beforeRetries: number) {
    this.#protocol = protocol;
    this.#pausesMs = PAUSES_MS.slice(0, beforeRetries);
  }

  /** The try that follows this exchange, if there is time for one before the handler's timeout or the total one. */
  next(exchange: Exchange, handlerLeftMs: number, totalLeftMs: number): Retry | undefined {
    const pauseMs = isTransient(exchange) ? this.#pausesMs.shift() : undefined;
    const ownWaitMs = pauseMs === undefined ? Number.POSITIVE_INFINITY : Math.max(pauseMs, exchange.retryAfterMs ?? 0);
    if (ownWaitMs < Math.min(handlerLeftMs, totalLeftMs)) return { waitMs: ownWaitMs, renewsTimeout: false };

    const wanted = this.#protocol.retryWaitsMs?.(exchange.status ?? 0, exchange.retryAfterMs) ?? [];
    if (wanted.length === 0) return undefined;
    this.#formatWaitsMs ??= [...wanted];
    const waitMs = this.#formatWaitsMs.shift();
    return waitMs !== undefined && waitMs < totalLeftMs ? { waitMs, renewsTimeout: true } : undefined;
  }
}
