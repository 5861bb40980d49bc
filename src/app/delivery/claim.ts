import { type Handler, toTarget } from "../../config/app-config.ts";
import {
  cancel,
  close,
  cutoffAt,
  giveUpMs,
  holdForRetryAfter,
  type RetryClock,
} from "../../model/delivery/retry-rules.ts";
import type { Delivery, EventState, Trigger } from "../../model/delivery/stored-event.ts";
import {
  claimSize,
  forgiveStall,
  type Lease,
  laneSuits,
  leasedSeqs,
  nextStartAt,
  PACING_LOOKAHEAD_MS,
  type Traffic,
} from "../../model/delivery/traffic.ts";
import { parseBindingUrl } from "../../model/values/urls.ts";
import type { Backlog } from "./backlog.ts";
import { isCancelled } from "./cancellations.ts";
import type { HeldEvent } from "./event-rows.ts";
import type { CheckIn, Claim, Job } from "./protocol.ts";
import { nextSlots, readyAt } from "./readiness.ts";
import { takesCopies } from "./results.ts";
import type { Slot } from "./schedule.ts";

/** Slots that one claim looks at. Each may log a failure, and an invocation keeps only 256 KB of logs. */
const REVIEW_BUDGET = 200;
/** Characters of events in one claim. */
const MAX_CLAIM_LENGTH = 2_000_000;
/** Beyond a handler's timeout: for the start window, pacing, and the two trips between object and consumer. */
const LEASE_MARGIN_MS = 10_000;

type Review = { send: Trigger; changed?: Delivery } | { send?: undefined; changed: Delivery };

/** The clock of a delivery that a handler's outage kept from its first attempt runs from when it was held back. */
function withClockOfOutage(delivery: Delivery, slot: Slot, traffic: Traffic, clock: RetryClock, now: number): Delivery {
  if (!traffic.down || delivery.clockStart !== undefined) return delivery;
  const heldSince = Math.max(slot.dueAt, traffic.down.since);
  return heldSince + giveUpMs(clock.rules) <= now
    ? { ...delivery, clockStart: heldSince - traffic.stoppedMs }
    : delivery;
}

/** Decides, by the configuration of this moment, whether a due slot is sent. */
function review(backlog: Backlog, handler: Handler, event: EventState, slot: Slot, now: number): Review {
  const stored = event.deliveries.find((delivery) => delivery.handler === handler.key) as Delivery;
  if (!backlog.config.mayReceive(handler, event) || isCancelled(backlog, handler.key, event))
    return { changed: cancel(stored) };
  if (slot.band === "manual") return { send: "manual" };
  if (slot.band === "copy") {
    return takesCopies(backlog, handler, event) ? { send: "copy" } : { changed: { ...stored, copyDueAt: undefined } };
  }

  const traffic = backlog.traffic(handler.key);
  const clock = { rules: backlog.config.current.settings.retry, stoppedMs: traffic.stoppedMs };
  const delivery = withClockOfOutage(stored, slot, traffic, clock, now);
  if ((delivery.notBefore ?? 0) > now) return { changed: holdForRetryAfter(delivery, clock, now) };
  // A timeout each for a whole backlog would end it hours late. A request that hung past this cutoff stands for it.
  if (traffic.down && cutoffAt(delivery, clock) <= (traffic.hungAt ?? 0)) return { changed: close(delivery, "failed") };
  return { send: delivery.replayed ? "replay" : "auto", changed: delivery === stored ? undefined : delivery };
}

function mustWaitItsTurn(backlog: Backlog, handler: Handler, { seq, orderingKey }: Slot): boolean {
  if (!handler.ordered || orderingKey === null) return false;
  const inFlight = backlog
    .traffic(handler.key)
    .leases.some(({ items }) => items.some((item) => item.orderingKey === orderingKey));
  return inFlight || backlog.schedule.firstOfKey(handler.key, orderingKey) !== seq;
}

function roomFor(handler: Handler, traffic: Traffic, checkIn: CheckIn, now: number): number {
  const limits = [handler.max_concurrency - leasedSeqs(traffic).length, claimSize(traffic, checkIn.idleRequests, now)];
  if (parseBindingUrl(handler.url)) limits.push(checkIn.bindingCalls);
  if (handler.max_per_second !== null) {
    const aheadMs = now + PACING_LOOKAHEAD_MS - Math.max(nextStartAt(traffic, handler.max_per_second), now);
    // No more than can start at once: behind others in the consumer's pool they would lose their spacing.
    limits.push(checkIn.idleRequests, 1 + Math.floor((aheadMs / 1000) * handler.max_per_second));
  }
  return Math.min(...limits);
}

/** Fills the lease. Each slot that is looked at is either taken or moved out of the way. */
function take(backlog: Backlog, handler: Handler, lease: Lease, room: number, now: number): HeldEvent[] {
  const taken: HeldEvent[] = [];
  let length = 0;
  for (let budget = REVIEW_BUDGET; budget > 0 && lease.items.length < room; ) {
    const limit = Math.min(budget, room - lease.items.length);
    const slots = nextSlots(backlog, handler.key, now, limit, leasedSeqs(backlog.traffic(handler.key)));
    if (slots.length === 0) break;
    budget -= slots.length;
    const events = backlog.held.states(slots.map(({ seq }) => seq));
    for (const slot of slots) {
      const event = events.get(slot.seq);
      if (!event) throw new Error(`The schedule names the event ${slot.seq}, which the object does not hold`);
      if (mustWaitItsTurn(backlog, handler, slot)) {
        backlog.schedule.park(handler.key, slot.seq);
        continue;
      }
      const { send, changed } = review(backlog, handler, event, slot, now);
      if (changed) backlog.change(event, [changed], now);
      if (!send) continue;
      lease.items.push({ seq: slot.seq, trigger: send, orderingKey: slot.orderingKey });
      taken.push(event);
      length += event.length;
      if (length > MAX_CLAIM_LENGTH) return taken;
    }
  }
  return taken;
}

/** Leases due deliveries to a consumer. This is where caps, pacing and order are decided. */
export function claim(backlog: Backlog, checkIn: CheckIn, now: number): Claim | undefined {
  const handler = backlog.config.handler(checkIn.handler);
  if (!handler || checkIn.idleRequests === 0) return undefined;
  if (!laneSuits(checkIn.lane, backlog.traffic(handler.key), now)) return undefined;
  const since = readyAt(backlog, handler);
  if (since > now) return undefined;

  const app = backlog.config.current;
  const traffic = backlog.editTraffic(handler.key);
  forgiveStall(traffic, app.settings.retry, since, now);
  if (handler.ordered || traffic.down) backlog.schedule.spill(handler.key);
  const room = roomFor(handler, traffic, checkIn, now);
  const target = toTarget(app, handler, "after");
  const expiresAt = now + target.timeoutMs + LEASE_MARGIN_MS;
  const times = { claimedAt: now, expiresAt, stoppedMs: traffic.stoppedMs };
  const lease: Lease = { id: crypto.randomUUID(), lane: checkIn.lane, ...times, items: [] };
  traffic.leases.push(lease);
  const taken = take(backlog, handler, lease, room, now);
  if (taken.length === 0) {
    traffic.leases.pop();
    traffic.servedAt = Math.max(traffic.servedAt, now);
    if (backlog.schedule.isEmpty(handler.key)) traffic.down = undefined;
    return undefined;
  }

  const jobs = backlog.held.withContents(taken).map(({ id, seq, type, payload, context, sealed, flags }): Job => {
    const content = { id, seq, type, payload, context, sealed, flags };
    if (handler.max_per_second === null) return content;
    traffic.lastStartAt = Math.max(nextStartAt(traffic, handler.max_per_second), now);
    return { ...content, delayMs: Math.ceil(traffic.lastStartAt - now) };
  });
  return { lease: lease.id, target, jobs };
}
