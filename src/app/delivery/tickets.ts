import { type Lane, laneFor } from "../../model/delivery/traffic.ts";
import type { Env } from "../../platform/env.ts";
import { describeError, log } from "../../platform/log.ts";
import type { Backlog } from "./backlog.ts";
import type { CheckIn, Ticket } from "./protocol.ts";
import { readyAt } from "./readiness.ts";

export const QUEUES = {
  main: "DELIVERIES",
  spare: "DELIVERIES_SPARE",
  slow: "DELIVERIES_SLOW",
  hanging: "DELIVERIES_HANGING",
} as const satisfies Record<Lane, keyof Env>;

const FIRST_RESEND_MS = 1000;
const LONGEST_RESEND_MS = 15_000;
/** Of a queue's 250 consumers, so that one app leaves room for the others. */
const MAX_LEASES_PER_LANE = 64;
const MAX_MESSAGES_PER_SEND = 100;

/**
 * Keeps one ticket in the queues for each handler that has work. None of this is stored: after a restart every
 * handler with work simply gets a new one.
 */
export class Tickets {
  readonly #waiting = new Map<string, { id: string; lane: Lane; sends: number; resendAt: number }>();
  #quickLane: Lane = "main";
  #unsent: Ticket[] = [];

  /** Issues a ticket if the handler needs one, and says when to look again. */
  consider(backlog: Backlog, key: string, now: number): number {
    const traffic = backlog.traffic(key);
    const leaseEndsAt = Math.min(...traffic.leases.map(({ expiresAt }) => expiresAt));
    const waiting = this.#waiting.get(key);
    if (waiting && waiting.resendAt > now) return Math.min(waiting.resendAt, leaseEndsAt);

    const handler = backlog.config.handler(key);
    const dueAt = handler ? readyAt(backlog, handler) : Number.POSITIVE_INFINITY;
    if (dueAt > now) {
      this.#waiting.delete(key);
      return Math.min(dueAt, leaseEndsAt);
    }
    // Nobody took the last ticket. Its queue may be held up by a handler that has just begun to hang.
    if (waiting?.lane === this.#quickLane) this.#quickLane = this.#quickLane === "main" ? "spare" : "main";
    const lane = laneFor(traffic, this.#quickLane, now);
    const { id = crypto.randomUUID(), sends = 0 } = waiting ?? {};
    const resendAt = now + Math.min(FIRST_RESEND_MS * 2 ** sends, LONGEST_RESEND_MS);
    this.#waiting.set(key, { id, lane, sends: sends + 1, resendAt });
    this.#unsent.push({ v: 1, id, app: backlog.config.current.id, handler: key, lane });
    return Math.min(resendAt, leaseEndsAt);
  }

  /** A consumer has arrived with a ticket. If the app has its share of that queue, the ticket is resent later. */
  admit(backlog: Backlog, { handler, lane, ticket }: CheckIn): boolean {
    const leases = backlog.handlerTraffic
      .values()
      .flatMap((traffic) => traffic.leases.filter((lease) => lease.lane === lane));
    if (leases.length >= MAX_LEASES_PER_LANE) return false;
    if (this.#waiting.get(handler)?.id === ticket) this.#waiting.delete(handler);
    return true;
  }

  clear(): void {
    this.#waiting.clear();
  }

  /** Not awaited: a queue that is slow or down must hold up nobody, and a lost ticket is resent. */
  send(env: Env): void {
    if (this.#unsent.length === 0) return;
    const byLane = Map.groupBy(this.#unsent, (ticket) => ticket.lane);
    this.#unsent = [];
    for (const [lane, tickets] of byLane) {
      while (tickets.length > 0) void sendBatch(env, lane, tickets.splice(0, MAX_MESSAGES_PER_SEND));
    }
  }
}

async function sendBatch(env: Env, lane: Lane, tickets: Ticket[]): Promise<void> {
  try {
    await env[QUEUES[lane]].sendBatch(tickets.map((body) => ({ body })));
  } catch (error) {
    log("queue_send_failed", { app: tickets[0]?.app, queue: QUEUES[lane], cause: describeError(error) });
  }
}
