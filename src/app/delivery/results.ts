import type { Handler } from "../../config/app-config.ts";
import { afterAttempt, cancel, postpone, requestCopy } from "../../model/delivery/retry-rules.ts";
import {
  type Attempt,
  type Delivery,
  type EventState,
  handlerIdOf,
  type Trigger,
} from "../../model/delivery/stored-event.ts";
import { noteAttempt, planProbe, stopClock, type Traffic } from "../../model/delivery/traffic.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import { FORMATS } from "../../wire/formats/index.ts";
import type { Backlog } from "./backlog.ts";
import { isCancelled } from "./cancellations.ts";
import type { Report, SendResult } from "./protocol.ts";

/** After a fault of ours the handler or the event rests this long, so that the fault does not spin. */
const FAULT_HOLD_MS = 5000;

export function takesCopies({ config }: Backlog, handler: Handler, event: EventState): boolean {
  if (config.current.settings.retry.scope !== "all" || hasSecretPayload(event)) return false;
  return (
    handler.enabled && !handler.ordered && !FORMATS[handler.format].refusesCopies && config.mayReceive(handler, event)
  );
}

function copiesFor(backlog: Backlog, event: EventState, retry: Attempt, now: number): Delivery[] {
  return event.deliveries.flatMap((sibling) => {
    const withCopy = requestCopy(sibling, retry.startedAt, now);
    if (withCopy.copyDueAt === sibling.copyDueAt) return [];
    const handler = backlog.config.handler(sibling.handler);
    return handler && takesCopies(backlog, handler, event) ? [withCopy] : [];
  });
}

function recordAttempt(
  backlog: Backlog,
  key: string,
  event: EventState & { id: string },
  { trigger, stoppedAtStartMs }: { trigger: Trigger; stoppedAtStartMs: number },
  result: Extract<SendResult, { kind: "attempt" }>,
  now: number,
): void {
  const stored = event.deliveries.find((delivery) => delivery.handler === key) as Delivery;
  const before = isCancelled(backlog, key, event) ? cancel(stored) : stored;
  const { startedAt, durationMs, statusCode, error, responseBody, timedOut, retryAfterMs } = result;
  const attempt = { number: before.attempts + 1, trigger, startedAt, durationMs, statusCode, error, responseBody };

  backlog.watchHealth(key, (traffic) => noteAttempt(traffic, attempt, timedOut, now));
  backlog.stats.count(key, error === null ? "succeeded" : "failed", now, durationMs);
  const clock = { rules: backlog.config.current.settings.retry, stoppedMs: backlog.traffic(key).stoppedMs };
  const after = afterAttempt(before, clock, { attempt, stoppedAtStartMs, retryAfterMs, now, random: Math.random() });
  if (after.receipt !== attempt)
    backlog.unarchived.addAttempt({ ...attempt, seq: event.seq, handler: handlerIdOf(key) });

  const isRetry = (trigger === "auto" || trigger === "replay") && (before.failures ?? 0) > 0;
  backlog.change(event, isRetry ? [after, ...copiesFor(backlog, event, attempt, now)] : [after], now);
}

/** A delivery that was leased and not attempted is simply due again. */
function handBack(backlog: Backlog, key: string, item: { seq: number; orderingKey: string | null }, now: number): void {
  backlog.schedule.unparkNext(key, item.orderingKey, now);
  // If it was cancelled meanwhile, the lease was all that kept its event in the object.
  backlog.unarchived.touch(item.seq, now);
}

function dropEmptyLeases(traffic: Traffic): void {
  traffic.leases = traffic.leases.filter((lease) => lease.items.length > 0);
}

/** Takes in a consumer's reports. One whose lease has expired, or that came before, is ignored. */
export function settle(backlog: Backlog, key: string, reports: readonly Report[], now: number): void {
  if (reports.length === 0 || !backlog.handlerTraffic.get(key)) return;
  const traffic = backlog.editTraffic(key);
  const events = backlog.held.states(reports.map(({ seq }) => seq));
  let attempted = false;
  for (const { lease: leaseId, seq, result } of reports) {
    const lease = traffic.leases.find(({ id }) => id === leaseId);
    const item = lease?.items.find((candidate) => candidate.seq === seq);
    const event = events.get(seq);
    if (!lease || !item || !event) continue;
    lease.items.splice(lease.items.indexOf(item), 1);
    // It has none if a replay has given its place to a new handler with the same id.
    const own = event.deliveries.filter(({ handler }) => handler === key);
    const start = { trigger: item.trigger, stoppedAtStartMs: lease.stoppedMs };
    if (result.kind === "attempt" && own.length > 0) recordAttempt(backlog, key, event, start, result, now);
    else handBack(backlog, key, item, now);
    if (result.kind === "fault" && result.of === "handler") {
      traffic.heldUntil = now + FAULT_HOLD_MS;
      stopClock(traffic, lease.claimedAt, traffic.heldUntil);
    } else if (result.kind === "fault") {
      const postponed = own.map((delivery) => postpone(delivery, lease.claimedAt, now + FAULT_HOLD_MS));
      backlog.change(event, postponed, now);
    }
    attempted ||= result.kind === "attempt";
  }
  dropEmptyLeases(traffic);
  if (attempted && traffic.failures > 0) {
    planProbe(traffic, backlog.config.current.settings.retry, backlog.schedule.openCount(key), now);
  }
}

/** A consumer that never reported has died or lost touch. That is no attempt, and costs its deliveries no time. */
export function expireLeases(backlog: Backlog, now: number): void {
  for (const [key, { leases }] of backlog.handlerTraffic.entries()) {
    for (const lease of leases.filter(({ expiresAt }) => expiresAt <= now)) {
      const traffic = backlog.editTraffic(key);
      for (const item of lease.items.splice(0)) handBack(backlog, key, item, now);
      stopClock(traffic, lease.claimedAt, now);
      dropEmptyLeases(traffic);
    }
  }
}
