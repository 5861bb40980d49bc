import { type Handler, toTarget } from "../../config/app-config.ts";
import { noteProbe } from "../../model/delivery/outage.ts";
import { type EventState, FLAGS, type StoredEvent } from "../../model/delivery/stored-event.ts";
import {
  forgiveStall,
  type Lease,
  leasedSeqs,
  leasedTo,
  nextStartAt,
  roomUnderCaps,
  type Traffic,
} from "../../model/delivery/traffic.ts";
import { REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import { parseBindingUrl } from "../../model/values/urls.ts";
import type { Backlog } from "./backlog.ts";
import type { CheckIn, Claim, Job } from "./protocol.ts";
import { nextSlots, workDueAt } from "./readiness.ts";
import { review, secretsAreDue } from "./review.ts";
import type { Parking } from "./schedule.ts";
import type { Slot } from "./slot.ts";

/** Slots that one claim looks at. Each may log a failure, and an invocation keeps only 256 KB of logs. */
const REVIEW_BUDGET = 200;
/** Beyond a handler's timeout: for pacing, and the two trips between object and courier. */
const LEASE_MARGIN_MS = 10_000;

/** For an ordered handler: what a slot must wait for before it may be sent, given the events in flight. */
function mustWaitFor(backlog: Backlog, key: string, slot: Slot, inFlight: readonly EventState[]): Parking | undefined {
  const { seq, orderingKey } = slot;
  if (orderingKey === null) return undefined;
  // A replay may yet open an older event of this key.
  if (seq >= backlog.replays.nextSeqFor(key)) return "replay";
  const busy = inFlight.some((event) => event.orderingKey === orderingKey);
  return busy || backlog.schedule.firstOfKey(key, orderingKey) !== seq ? "turn" : undefined;
}

/** Fills the lease. Each slot that is looked at is either taken or moved out of the way. */
function take(backlog: Backlog, handler: Handler, lease: Lease, room: number, now: number): StoredEvent[] {
  const { key, ordered } = handler;
  const taken: StoredEvent[] = [];
  const inFlight: EventState[] = ordered ? [...backlog.held.states(leasedSeqs(backlog.traffic(key))).values()] : [];
  for (let budget = REVIEW_BUDGET; budget > 0 && taken.length < room; ) {
    const slots = nextSlots(backlog, handler, now, room - taken.length);
    if (slots.length === 0) break;
    budget -= slots.length;
    const events = backlog.held.read(slots.map(({ seq }) => seq));
    for (const slot of slots) {
      const event = events.find(({ seq }) => seq === slot.seq);
      if (!event) throw new Error(`The schedule names the event ${slot.seq}, which the object does not hold`);
      const parking = ordered ? mustWaitFor(backlog, key, slot, inFlight) : undefined;
      if (parking) {
        backlog.schedule.park(key, slot.seq, parking);
        continue;
      }
      const { send, delivery } = review(backlog, handler, event, slot, now);
      if (!event.deliveries.includes(delivery)) backlog.change(event, [delivery], now);
      if (!send) continue;
      const isRetry = slot.kind === "retry" || undefined;
      lease.items.push({ seq: slot.seq, trigger: send, attempts: delivery.attempts, isRetry });
      taken.push(event);
      inFlight.push(event);
    }
  }
  return taken;
}

function toJob(backlog: Backlog, event: StoredEvent, now: number): Job {
  const { id, seq, type, payload, context, sealed, flags } = event;
  const job = { id, seq, type, payload, context, sealed, flags };
  // The wipe runs a little later; the request body must not go out meanwhile.
  const expired = sealed !== null && secretsAreDue(backlog.config, event, now);
  return expired ? { ...job, sealed: null, flags: flags | FLAGS.secretsWiped } : job;
}

/**
 * How many deliveries the courier may have. It gets a reserve only while a healthy handler runs at its cap with all
 * six of this courier's requests, where each check-in would otherwise leave the handler idle for a round trip.
 */
function roomFor(traffic: Traffic, handler: Handler, checkIn: CheckIn, now: number): number {
  const { courier, idleRequests, reserve = 0 } = checkIn;
  const underCaps = roomUnderCaps(traffic, handler, now);
  if (underCaps < 0 || underCaps > idleRequests) return Math.min(underCaps, idleRequests);
  const isFull = leasedTo(traffic, courier) + underCaps >= REQUESTS_PER_INVOCATION;
  return isFull && traffic.failures === 0 && handler.max_per_second === null ? underCaps + reserve : underCaps;
}

/** Leases due deliveries to a courier. This is where caps, pacing and order are decided. */
export function claim(backlog: Backlog, checkIn: CheckIn, now: number): Claim | undefined {
  const handler = backlog.config.handler(checkIn.handler);
  if (!handler) return undefined;
  const room = roomFor(backlog.traffic(handler.key), handler, checkIn, now);
  const since = room > 0 ? workDueAt(backlog, handler) : Number.POSITIVE_INFINITY;
  if (since > now) return undefined;

  const app = backlog.config.current;
  const traffic = backlog.editTraffic(handler.key);
  forgiveStall(traffic, app.settings.retry, since, now);
  if (handler.ordered || traffic.down) backlog.schedule.store(handler.key);
  const target = toTarget(app, handler, "after");
  const callsLeft = parseBindingUrl(target.url) ? checkIn.bindingCalls : Number.POSITIVE_INFINITY;
  const lease: Lease = {
    id: crypto.randomUUID(),
    courier: checkIn.courier,
    configVersion: app.version,
    claimedAt: now,
    expiresAt: now + target.timeoutMs + LEASE_MARGIN_MS,
    stoppedMs: traffic.stoppedMs,
    items: [],
  };
  traffic.leases.push(lease);
  const taken = take(backlog, handler, lease, Math.min(room, callsLeft), now);
  if (taken.length === 0) {
    traffic.leases.pop();
    traffic.servedAt = Math.max(traffic.servedAt, now);
    if (backlog.schedule.isEmpty(handler.key)) traffic.down = undefined;
    return undefined;
  }

  if (traffic.down) noteProbe(traffic.down, now);
  const jobs = taken.map((event) => {
    const job = toJob(backlog, event, now);
    if (handler.max_per_second === null) return job;
    traffic.lastStartAt = Math.max(nextStartAt(traffic, handler.max_per_second), now);
    return { ...job, delayMs: Math.ceil(traffic.lastStartAt - now) };
  });
  return { lease: lease.id, target, jobs };
}
