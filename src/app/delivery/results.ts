/** Records what couriers report. */
import type { Handler } from "../../config/app-config.ts";
import { withoutAnswerText } from "../../model/calls/causes.ts";
import { type AttemptSummary, noteAttempt, planProbe } from "../../model/delivery/outage.ts";
import { afterAttempt, faultWaitMs, postpone, requestCopy } from "../../model/delivery/retry-rules.ts";
import { type Attempt, type Delivery, type EventState, handlerIdOf } from "../../model/delivery/stored-event.ts";
import { type Lease, type LeasedDelivery, stopClock, type Traffic } from "../../model/delivery/traffic.ts";
import { findFormat } from "../../wire/formats/index.ts";
import { isNewMinute, watchHealth } from "../monitoring/health.ts";
import type { Backlog } from "./backlog.ts";
import { isCancelled } from "./cancellations.ts";
import type { HeldEvent } from "./held-events.ts";
import type { Report, SendResult } from "./protocol.ts";

/** A reported delivery, with all that is known of it. */
interface Reported {
  key: string;
  lease: Lease;
  item: LeasedDelivery;
  event: HeldEvent;
  delivery: Delivery;
}

export function takesCopies({ config }: Backlog, handler: Handler, event: EventState): boolean {
  if (config.current.settings.retry.scope !== "all" || config.isSecret(event)) return false;
  const format = findFormat(handler.format);
  if (!format || format.refusesCopies) return false;
  return handler.enabled && !handler.ordered && config.mayReceive(handler, event);
}

function copiesFor(backlog: Backlog, event: EventState, retry: Attempt, now: number): Delivery[] {
  return event.deliveries.flatMap((sibling) => {
    const withCopy = requestCopy(sibling, retry.startedAt, now);
    if (withCopy.copyDueAt === sibling.copyDueAt) return [];
    const handler = backlog.config.handler(sibling.handler);
    return handler && takesCopies(backlog, handler, event) ? [withCopy] : [];
  });
}

/** A 410 from before a change of configuration may have come from another URL. */
function saysGone({ config }: Backlog, { key, lease }: Reported, { statusCode }: Attempt): boolean {
  if (statusCode !== 410 || !config.handler(key)?.disable_on_gone) return false;
  return lease.configVersion === config.current.version;
}

function recordAttempt(
  backlog: Backlog,
  reported: Reported,
  result: Extract<SendResult, { kind: "attempt" }>,
  now: number,
): AttemptSummary {
  const { key, lease, item, event, delivery } = reported;
  const { trigger } = item;
  const before = isCancelled(backlog, key, event) ? backlog.cancel(delivery) : delivery;
  const { startedAt, durationMs, statusCode, error, responseBody, timedOut, retryAfterMs } = result;
  const attempt = { number: before.attempts + 1, trigger, startedAt, durationMs, statusCode, error, responseBody };
  const isRetry = (trigger === "auto" || trigger === "replay") && (before.failures ?? 0) > 0;
  const summary = {
    attempt: { ...attempt, error: error && withoutAnswerText(error) },
    timedOut,
    retryAfterMs,
    isRetry,
  };

  const traffic = backlog.traffic(key);
  // Otherwise all that changes is the lease, and the event's row shows that that has ended.
  const isNews = error !== null || traffic.failures > 0 || traffic.faults || isNewMinute(traffic.lastSuccessAt, now);
  if (isNews || item.attempts === undefined) backlog.editTraffic(key);
  watchHealth(backlog, key, "after", now, () => noteAttempt(traffic, summary, now));
  backlog.counts.add(key, error === null ? "succeeded" : "failed", now, durationMs);
  if (trigger === "copy" && error === null) backlog.counts.add(key, "copies", now);
  if (saysGone(backlog, reported, attempt)) traffic.gone = true;

  const clock = { rules: backlog.config.current.settings.retry, stoppedMs: traffic.stoppedMs };
  const pausing = traffic.gone || (statusCode === 410 && traffic.pausedAt !== undefined);
  const outcome = { attempt, stoppedAtStartMs: lease.stoppedMs, retryAfterMs, pausing, now, random: Math.random() };
  const after = afterAttempt(before, clock, outcome);
  if (after.receipt !== attempt) {
    backlog.unarchived.addAttempt({ ...attempt, seq: event.seq, handler: handlerIdOf(key) });
  }
  backlog.change(event, isRetry ? [after, ...copiesFor(backlog, event, attempt, now)] : [after], now);
  return summary;
}

/** What we could not decrypt rests for longer each time, and that time is not taken from the delivery's own. */
function recordFault(backlog: Backlog, reported: Reported, of: "handler" | "event", now: number): void {
  const { key, lease, event, delivery } = reported;
  if (of === "event") {
    backlog.change(event, [postpone(delivery, lease.claimedAt, now)], now);
    return;
  }
  const traffic = backlog.editTraffic(key);
  if ((traffic.heldUntil ?? 0) > now) return;
  traffic.faults = (traffic.faults ?? 0) + 1;
  traffic.heldUntil = now + faultWaitMs(traffic.faults);
  stopClock(traffic, lease.claimedAt, traffic.heldUntil);
}

/** A delivery that was leased and not attempted is simply due again. */
function handBack(backlog: Backlog, key: string, event: EventState | undefined, now: number): void {
  backlog.editTraffic(key);
  if (!event) return;
  backlog.schedule.unparkNext(key, event.orderingKey, now);
  // If it was cancelled meanwhile, the lease was all that kept its event in the object.
  backlog.unarchived.touch(event.seq, now);
}

function dropEmptyLeases(traffic: Traffic): void {
  traffic.leases = traffic.leases.filter((lease) => lease.items.length > 0);
}

/** Takes in a courier's reports. One whose lease has expired, or that came before, is ignored. */
export function settle(backlog: Backlog, key: string, reports: readonly Report[], now: number): void {
  const traffic = backlog.traffic(key);
  const events = backlog.held.states(reports.map(({ seq }) => seq));
  let last: AttemptSummary | undefined;
  for (const { lease: leaseId, seq, result } of reports) {
    const lease = traffic.leases.find(({ id }) => id === leaseId);
    const item = lease?.items.find((candidate) => candidate.seq === seq);
    const event = events.get(seq);
    if (!lease || !item || !event) continue;
    lease.items.splice(lease.items.indexOf(item), 1);
    // It has none if a replay has given its place to a new handler with the same id.
    const delivery = event.deliveries.find(({ handler }) => handler === key);
    const reported = delivery && { key, lease, item, event, delivery };
    if (reported && result.kind === "attempt") last = recordAttempt(backlog, reported, result, now);
    else handBack(backlog, key, event, now);
    if (reported && result.kind === "fault") recordFault(backlog, reported, result.of, now);
  }
  dropEmptyLeases(traffic);
  if (last && traffic.failures > 0) {
    planProbe(traffic, last, backlog.config.current.settings.retry, backlog.schedule.openCount(key), now);
  }
}

/** A courier that never reported has died or lost touch. That is no attempt, and costs its deliveries no time. */
export function expireLeases(backlog: Backlog, now: number): void {
  for (const [key, traffic] of backlog.handlerTraffic.entries()) {
    for (const lease of traffic.leases.filter(({ expiresAt }) => expiresAt <= now)) {
      const seqs = lease.items.splice(0).map(({ seq }) => seq);
      const events = backlog.held.states(seqs);
      for (const seq of seqs) handBack(backlog, key, events.get(seq), now);
      stopClock(traffic, lease.claimedAt, now);
    }
    dropEmptyLeases(traffic);
  }
}
