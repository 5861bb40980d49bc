import { type Handler, sendsMail, toTarget } from "../../config/app-config.ts";
import {
  forgiveStall,
  type HandlerState,
  type Lease,
  leasedSeqs,
  leasedTo,
  nextStartAt,
  roomUnderCaps,
} from "../../model/delivery/handler-state.ts";
import { recordProbe } from "../../model/delivery/outage.ts";
import { mailIdOf } from "../../model/delivery/retry-rules.ts";
import { type EventState, FLAGS, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { NEVER, REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import { parseBindingUrl } from "../../model/values/urls.ts";
import type { CheckIn, Claim, ClaimedEvent } from "../../protocol/courier.ts";
import type { Tx } from "../core/index.ts";
import type { DeliveryNeeds } from "./parts.ts";
import { nextDeliveries, readyAt, workDueAt } from "./readiness.ts";
import { type ReviewNeeds, review } from "./review.ts";
import type { Parking } from "./schedule.ts";
import type { ScheduledDelivery } from "./scheduled-delivery.ts";

/** Deliveries that one claim looks at. Each may log a failure, and an invocation keeps only 256 KB of logs. */
const REVIEW_BUDGET = 200;
/** Beyond a handler's timeout: for pacing, and the two trips between object and courier. */
const LEASE_MARGIN_MS = 10_000;
/** A courier that waits delays its reports, and is billed. */
const LONGEST_COURIER_WAIT_MS = 1500;

export type ClaimNeeds = ReviewNeeds & DeliveryNeeds<"held" | "schedule" | "replays">;

/** For an ordered handler: what a delivery must wait for before it may be sent, given the events in flight. */
function mustWaitFor(
  { schedule, replays }: ClaimNeeds,
  key: string,
  { seq, orderingKey }: ScheduledDelivery,
  inFlight: readonly EventState[],
): Parking | undefined {
  if (orderingKey === null) return undefined;
  // A replay may yet open an older event of this key.
  if (seq >= replays.nextSeqFor(key)) return "replay";
  const busy = inFlight.some((event) => event.orderingKey === orderingKey);
  return busy || schedule.firstOfKey(key, orderingKey) !== seq ? "turn" : undefined;
}

/** Fills the lease. Each delivery that is looked at is either taken or moved out of the way. */
function fillLease(tx: Tx, needs: ClaimNeeds, handler: Handler, lease: Lease, room: number): ClaimedEvent[] {
  const { held, schedule, states, backlog } = needs;
  const { key, ordered } = handler;
  const taken: ClaimedEvent[] = [];
  const inFlight: EventState[] = ordered ? [...held.states(leasedSeqs(states.of(key))).values()] : [];

  for (let budget = REVIEW_BUDGET; budget > 0 && taken.length < room; ) {
    const due = nextDeliveries(needs, handler, tx.now, room - taken.length);
    if (due.length === 0) break;
    budget -= due.length;
    const events = held.read(due.map(({ seq }) => seq));

    for (const scheduled of due) {
      const event = events.find(({ seq }) => seq === scheduled.seq);
      if (!event) throw new Error(`The schedule names the event ${scheduled.seq}, which the object does not hold`);
      const parking = ordered ? mustWaitFor(needs, key, scheduled, inFlight) : undefined;
      if (parking) {
        schedule.park(tx, key, event.seq, parking);
        continue;
      }
      const { send, delivery } = review(needs, handler, event, scheduled, tx.now);
      if (!event.deliveries.includes(delivery)) backlog.change(tx, event, [delivery]);
      if (!send) continue;
      const isRetry = scheduled.kind === "retry" || undefined;
      lease.items.push({ seq: event.seq, trigger: send, attempts: delivery.attempts, isRetry });
      const claimed = toClaimedEvent(needs, event, tx.now);
      taken.push(sendsMail(handler) ? { ...claimed, mailId: mailIdOf(delivery, send) } : claimed);
      inFlight.push(event);
    }
  }
  return taken;
}

function toClaimedEvent({ config }: ClaimNeeds, event: StoredEvent, now: number): ClaimedEvent {
  const { id, seq, type, payload, context, sealed, flags } = event;
  const claimed = { id, seq, type, payload, context, sealed, flags };
  // Expired secrets are wiped a little later. The request body must not go out meanwhile.
  const expired = sealed !== null && config.secretsExpireAt(event) <= now;
  return expired ? { ...claimed, sealed: null, flags: flags | FLAGS.secretsWiped } : claimed;
}

/**
 * How many deliveries the courier may have. It gets a reserve only while a healthy handler runs at its cap with all
 * six of this courier's requests, where each check-in would otherwise leave the handler idle for a round trip.
 */
function roomFor(state: HandlerState, handler: Handler, request: CheckIn, now: number): number {
  const { courier, idleRequests, reserve = 0 } = request;
  const underCaps = roomUnderCaps(state, handler, now);
  if (underCaps < 0 || underCaps > idleRequests) return Math.min(underCaps, idleRequests);
  const isFull = leasedTo(state, courier) + underCaps >= REQUESTS_PER_INVOCATION;
  return isFull && state.failures === 0 && handler.max_per_second === null ? underCaps + reserve : underCaps;
}

/** Leases due deliveries to a courier. This is where caps, pacing and order are decided. */
export function claim(tx: Tx, needs: ClaimNeeds, request: CheckIn): Claim | undefined {
  const { config, schedule, states } = needs;
  const { now } = tx;
  const handler = config.handler(request.handler);
  if (!handler) return undefined;
  const room = roomFor(states.of(handler.key), handler, request, now);
  const since = room > 0 ? workDueAt(needs, handler) : NEVER;
  if (since > now) return undefined;

  const app = config.current;
  const state = states.edit(tx, handler.key);
  forgiveStall(state, app.settings.retry, since, now);
  if (handler.ordered || state.down) schedule.store(tx, handler.key);

  const target = toTarget(app, handler, "after");
  const callsLeft = parseBindingUrl(target.url) ? request.bindingCalls : Number.POSITIVE_INFINITY;
  const lease: Lease = {
    id: crypto.randomUUID(),
    courier: request.courier,
    configVersion: app.version,
    claimedAt: now,
    expiresAt: now + target.timeoutMs + LEASE_MARGIN_MS,
    stoppedMs: state.stoppedMs,
    items: [],
  };
  state.leases.push(lease);
  const taken = fillLease(tx, needs, handler, lease, Math.min(room, callsLeft));
  if (taken.length === 0) {
    state.leases.pop();
    state.servedAt = Math.max(state.servedAt, now);
    if (schedule.isEmpty(handler.key)) state.down = undefined;
    return undefined;
  }
  if (state.down) recordProbe(state.down, now);

  const jobs = taken.map((claimed) => {
    if (handler.max_per_second === null) return claimed;
    state.lastStartAt = Math.max(nextStartAt(state, handler.max_per_second), now);
    return { ...claimed, delayMs: Math.ceil(state.lastStartAt - now) };
  });
  const waitMs = handler.max_per_second === null ? 0 : Math.ceil(readyAt(needs, handler) - now);
  return {
    lease: lease.id,
    target,
    jobs,
    ...(waitMs > 0 && waitMs <= LONGEST_COURIER_WAIT_MS && { nextClaimInMs: waitMs }),
  };
}
