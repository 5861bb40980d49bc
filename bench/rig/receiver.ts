/** The handlers, on loopback, and the benchmark's clock: all times are taken here. */
import { createServer, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

export const HANGS = Number.POSITIVE_INFINITY;
const GIVE_UP_MS = 120_000;

export class Handler {
  readonly id: string;
  readonly url: string;
  delayMs: number;
  /** When each event first came, by its id. */
  readonly arrivals = new Map<string, number>();
  status = 204;
  requests = 0;
  mostInFlight = 0;
  #inFlight = 0;

  constructor(id: string, url: string, delayMs: number) {
    this.id = id;
    this.url = url;
    this.delayMs = delayMs;
  }

  answer(eventId: string, response: ServerResponse): void {
    if (!this.arrivals.has(eventId)) this.arrivals.set(eventId, performance.now());
    this.requests++;
    this.mostInFlight = Math.max(this.mostInFlight, ++this.#inFlight);
    response.once("close", () => this.#inFlight--);
    const end = (): unknown =>
      this.id === "before" ? response.end('{"is_allowed":true}') : response.writeHead(this.status).end();
    if (this.delayMs === 0) end();
    else if (this.delayMs !== HANGS) setTimeout(end, this.delayMs);
  }

  /** Waits for that many distinct events, and gives the time at which the last is answered. */
  async received(count: number): Promise<number> {
    for (const endsAt = performance.now() + GIVE_UP_MS; this.arrivals.size < count; await sleep(20)) {
      if (performance.now() > endsAt) throw new Error(`${this.url} got only ${this.arrivals.size} of ${count} events`);
    }
    return ([...this.arrivals.values()].at(-1) as number) + this.delayMs;
  }
}

/** The rate from the start of `begin` until each handler has answered that many events. */
export async function deliveriesPerSecond(
  handlers: Handler[],
  events: number,
  begin: () => Promise<unknown>,
): Promise<number> {
  for (const { arrivals } of handlers) arrivals.clear();
  const startedAt = performance.now();
  await begin();
  const endedAt = Math.max(...(await Promise.all(handlers.map((handler) => handler.received(events)))));
  return (events * handlers.length * 1000) / (endedAt - startedAt);
}

export class Receiver {
  url = "";
  readonly #handlers = new Map<string, Handler>();

  readonly #server: Server = createServer((request, response) => {
    const handler = this.#handlers.get(request.url ?? "");
    request.resume().on("end", () => handler?.answer(String(request.headers["webhook-id"]), response));
  });

  async listen(): Promise<void> {
    this.#server.keepAliveTimeout = 0;
    // Fifty handlers that hang open thousands of connections at once.
    await new Promise<void>((resolve) => this.#server.listen({ port: 0, host: "127.0.0.1", backlog: 4096 }, resolve));
    this.url = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** The baselines know no configuration: they send to the ids `before` and `after`. */
  add(app: string, id: string, delayMs = 0): Handler {
    const handler = new Handler(id, `${this.url}/${app}/${id}`, delayMs);
    this.#handlers.set(`/${app}/${id}`, handler);
    return handler;
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }
}
