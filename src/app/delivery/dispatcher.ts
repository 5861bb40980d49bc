import { backoffMs } from "../../model/delivery/backoff.ts";
import { type HandlerState, leasedTo, PACING_LOOKAHEAD_MS, roomUnderCaps } from "../../model/delivery/handler-state.ts";
import { NEVER, REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import type { CheckIn, CourierAddress } from "../../protocol/courier.ts";
import type { Storage, Tx } from "../core/index.ts";
import { nextDeliveries, type ReadinessNeeds, readyAt } from "./readiness.ts";

const RESEND_BACKOFF = { firstMs: 5000, longestMs: 15_000 };

/** A handler's couriers that were queued and have not checked in yet. */
interface Awaited {
  couriers: Set<number>;
  /** How often in a row they have been queued. */
  sends: number;
  resendAt: number;
}

/** The fewest couriers, lowest numbers first, that can start `requests` beside those that are on their way. */
function chooseCouriers(state: HandlerState, awaited: ReadonlySet<number>, requests: number): number[] {
  const idle = (courier: number): number => Math.max(0, REQUESTS_PER_INVOCATION - leasedTo(state, courier));
  let left = [...awaited].reduce((rest, courier) => rest - idle(courier), requests);
  const chosen: number[] = [];
  for (let courier = 0; left > 0; courier++) {
    if (awaited.has(courier) || idle(courier) === 0) continue;
    chosen.push(courier);
    left -= idle(courier);
  }
  return chosen;
}

/**
 * Decides how many couriers each handler needs, and asks for them through the queue. It stores nothing: after a
 * restart the couriers are queued again.
 */
export class Dispatcher {
  readonly #needs: ReadinessNeeds;
  readonly #queueCouriers: (app: string, couriers: CourierAddress[]) => void;
  readonly #memory: () => { dirty: Set<string>; awaited: Map<string, Awaited> };

  constructor(
    storage: Storage,
    needs: ReadinessNeeds,
    queueCouriers: (app: string, couriers: CourierAddress[]) => void,
  ) {
    this.#needs = needs;
    this.#queueCouriers = queueCouriers;
    this.#memory = storage.memory(() => ({ dirty: new Set(), awaited: new Map() }));
  }

  /** Call when a handler's work or room has changed. The handler is looked at when the transaction ends. */
  markDirty(tx: Tx, key: string): void {
    this.#memory().dirty.add(key);
    tx.beforeCommit(this.#dispatch);
  }

  readonly #dispatch = (tx: Tx): void => {
    const { dirty } = this.#memory();
    const wanted = [...dirty].flatMap((key) =>
      this.#couriersFor(tx, key).map((courier): CourierAddress => [key, courier]),
    );
    dirty.clear();
    const { id } = this.#needs.config.current;
    if (wanted.length > 0) tx.afterCommit(() => this.#queueCouriers(id, wanted));
  };

  /** Gives the further couriers that the handler needs now, and asks for a wake-up to look again. */
  #couriersFor(tx: Tx, key: string): number[] {
    const { config, states } = this.#needs;
    const state = states.of(key);
    const handler = config.handler(key);
    tx.wakeAt(Math.min(...state.leases.map(({ expiresAt }) => expiresAt)));
    // A paced handler's couriers come back by themselves, so another is queued only when they fall behind.
    const dueAt = handler ? readyAt(this.#needs, handler, PACING_LOOKAHEAD_MS / 2) : NEVER;
    if (!handler || dueAt > tx.now) {
      this.#memory().awaited.delete(key);
      tx.wakeAt(dueAt);
      return [];
    }

    const { couriers, resendAt } = this.#stillAwaited(key, tx.now);
    tx.wakeAt(resendAt);
    const room = roomUnderCaps(state, handler, tx.now);
    if (couriers.size * REQUESTS_PER_INVOCATION >= room) return [];
    const chosen = chooseCouriers(
      state,
      couriers,
      Math.max(1, nextDeliveries(this.#needs, handler, tx.now, room).length),
    );
    for (const courier of chosen) couriers.add(courier);
    return chosen;
  }

  /** Couriers that did not come in time are queued again, and are then waited for longer. */
  #stillAwaited(key: string, now: number): Awaited {
    const { awaited } = this.#memory();
    const known = awaited.get(key);
    if (known && known.resendAt > now) return known;
    const sends = (known?.sends ?? 0) + 1;
    const next = { couriers: new Set<number>(), sends, resendAt: now + backoffMs(RESEND_BACKOFF, sends) };
    awaited.set(key, next);
    return next;
  }

  stopAwaiting({ handler, courier }: CheckIn): void {
    const { awaited } = this.#memory();
    const couriers = awaited.get(handler)?.couriers;
    if (courier !== undefined) couriers?.delete(courier);
    if (courier === undefined || couriers?.size === 0) awaited.delete(handler);
  }
}
