import { leasedTo, roomUnderCaps, type Traffic } from "../../model/delivery/traffic.ts";
import { REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import type { Env } from "../../platform/env.ts";
import { describeError, log } from "../../platform/log.ts";
import type { Backlog } from "./backlog.ts";
import type { CheckIn, CourierAddress, Ticket } from "./protocol.ts";
import { needsCourierAt, nextSlots } from "./readiness.ts";

const FIRST_RESEND_MS = 5000;
const LONGEST_RESEND_MS = 15_000;
/** With ten messages in a batch, well under the 1,000 calls to objects that an invocation may make. */
const COURIERS_PER_TICKET = 50;
const MESSAGES_PER_SEND = 40;

/** Couriers that were sent for and have not checked in yet. */
interface Awaited {
  couriers: Set<number>;
  resendMs: number;
  resendAt: number;
}

/** The fewest couriers, lowest numbers first, that can start `requests` beside those that are on their way. */
function chooseCouriers(traffic: Traffic, awaited: ReadonlySet<number>, requests: number): number[] {
  const idle = (courier: number): number => Math.max(0, REQUESTS_PER_INVOCATION - leasedTo(traffic, courier));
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
 * Decides how many couriers each handler needs, and sends for them through the queue. None of this is stored: after
 * a restart they are simply sent for again.
 */
export class Dispatcher {
  readonly #awaited = new Map<string, Awaited>();
  #unsent: CourierAddress[] = [];

  /** Sends for more couriers if the handler needs them, and says when to look again. */
  consider(backlog: Backlog, key: string, now: number): number {
    const traffic = backlog.traffic(key);
    const leaseEndsAt = Math.min(...traffic.leases.map(({ expiresAt }) => expiresAt));
    const handler = backlog.config.handler(key);
    const dueAt = handler ? needsCourierAt(backlog, handler) : Number.POSITIVE_INFINITY;
    if (!handler || dueAt > now) {
      this.#awaited.delete(key);
      return Math.min(dueAt, leaseEndsAt);
    }

    const awaited = this.#stillAwaited(key, now);
    const room = roomUnderCaps(traffic, handler, now);
    if (awaited.couriers.size * REQUESTS_PER_INVOCATION < room) {
      const requests = Math.max(1, nextSlots(backlog, handler, now, room).length);
      for (const courier of chooseCouriers(traffic, awaited.couriers, requests)) {
        awaited.couriers.add(courier);
        this.#unsent.push([key, courier]);
      }
    }
    return Math.min(awaited.resendAt, leaseEndsAt);
  }

  /** Couriers that did not come in time are given up on, and the next are waited for longer. */
  #stillAwaited(key: string, now: number): Awaited {
    const known = this.#awaited.get(key);
    if (known && known.resendAt > now) return known;
    const resendMs = known ? Math.min(known.resendMs * 2, LONGEST_RESEND_MS) : FIRST_RESEND_MS;
    const awaited = { couriers: new Set<number>(), resendMs, resendAt: now + resendMs };
    this.#awaited.set(key, awaited);
    return awaited;
  }

  noteCheckIn({ handler, courier }: CheckIn): void {
    const couriers = this.#awaited.get(handler)?.couriers;
    if (courier !== undefined) couriers?.delete(courier);
    if (courier === undefined || couriers?.size === 0) this.#awaited.delete(handler);
  }

  /** Not awaited: a queue that is slow or down must hold up nobody, and a lost ticket is sent again. */
  send(env: Env, app: string): void {
    if (this.#unsent.length === 0) return;
    // Each handler's first courier goes before any handler's further ones.
    const unsent = this.#unsent.sort((a, b) => a[1] - b[1]);
    this.#unsent = [];
    const tickets: Ticket[] = [];
    while (unsent.length > 0) {
      const couriers = unsent.splice(0, COURIERS_PER_TICKET);
      const [handler] = couriers[0] as CourierAddress;
      tickets.push({ v: 1, id: crypto.randomUUID(), app, handler, lane: "main", couriers });
    }
    while (tickets.length > 0) void sendBatch(env, app, tickets.splice(0, MESSAGES_PER_SEND));
  }
}

async function sendBatch(env: Env, app: string, tickets: Ticket[]): Promise<void> {
  try {
    await env.DELIVERIES.sendBatch(tickets.map((body) => ({ body })));
  } catch (error) {
    log("queue_send_failed", { app, queue: "DELIVERIES", cause: describeError(error) });
  }
}
