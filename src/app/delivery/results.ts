/** Records what couriers report. */

import { withoutAnswerText } from "../../model/calls/causes.ts";
import { dropEmptyLeases, type Lease, type LeasedDelivery, stopClock } from "../../model/delivery/handler-state.ts";
import { type AttemptSummary, applyAttempt, planProbe } from "../../model/delivery/outage.ts";
import { afterAttempt, end, faultWaitMs, postpone, requestCopy } from "../../model/delivery/retry-rules.ts";
import { type Attempt, type Delivery, type EventState, handlerIdOf } from "../../model/delivery/stored-event.ts";
import type { Report, SendResult } from "../../protocol/courier.ts";
import type { Tx } from "../core/index.ts";
import type { HeldEvent } from "../events/index.ts";
import { isNewMinute, watchHealth } from "./health.ts";
import type { DeliveryNeeds } from "./parts.ts";
import { takesCopies } from "./review.ts";

export type ResultNeeds = DeliveryNeeds<
  | "config"
  | "held"
  | "unarchived"
  | "schedule"
  | "states"
  | "cancellations"
  | "counts"
  | "alerts"
  | "backlog"
  | "dispatcher"
>;

const RECIPIENT_REFUSED = "the provider refuses mail to this recipient";

/** A reported delivery, with all that is known of it. */
interface Reported {
  key: string;
  lease: Lease;
  item: LeasedDelivery;
  event: HeldEvent;
  delivery: Delivery;
}

function copiesFor({ config }: ResultNeeds, event: EventState, retry: Attempt, now: number): Delivery[] {
  return event.deliveries.flatMap((sibling) => {
    const withCopy = requestCopy(sibling, retry.startedAt, now);
    if (withCopy.copyDueAt === sibling.copyDueAt) return [];
    const handler = config.handler(sibling.handler);
    return handler && takesCopies(config, handler, event) ? [withCopy] : [];
  });
}

/** A 410 from before a change of configuration does not count, because it may have come from another URL. */
function saysGone({ config }: ResultNeeds, { key, lease }: Reported, { statusCode }: Attempt): boolean {
  if (statusCode !== 410 || !config.handler(key)?.disable_on_gone) return false;
  return lease.configVersion === config.current.version;
}

function recordAttempt(
  tx: Tx,
  needs: ResultNeeds,
  reported: Reported,
  result: Extract<SendResult, { kind: "attempt" }>,
): AttemptSummary | undefined {
  const { config, unarchived, states, cancellations, counts, backlog } = needs;
  const { key, lease, item, event, delivery } = reported;
  const { now } = tx;
  const { trigger } = item;
  const before = cancellations.cover(key, event) ? backlog.asCancelled(delivery) : delivery;
  const { startedAt, durationMs, statusCode, error, responseBody, timedOut, retryAfterMs, refusedRecipient } = result;
  const attempt = { number: before.attempts + 1, trigger, startedAt, durationMs, statusCode, error, responseBody };
  const isRetry = (trigger === "auto" || trigger === "replay") && (before.failures ?? 0) > 0;
  // Erasure does not reach the handler's state, so it must not keep text from an answer.
  const summary = {
    attempt: { ...attempt, error: error && withoutAnswerText(error) },
    timedOut,
    retryAfterMs,
    isRetry,
  };

  const state = states.of(key);
  const isProbe = state.down !== undefined;
  // After a plain success only the lease has changed, and the event's row shows that. So the state is not written.
  const mustSave = error !== null || state.failures > 0 || state.faults || isNewMinute(state.lastSuccessAt, now);
  if (mustSave || item.attempts === undefined) states.edit(tx, key);
  // Anyone can ask for mails to a dead email address. That must not make the handler unhealthy.
  if (!refusedRecipient) watchHealth(tx, needs, key, "after", () => applyAttempt(state, summary, now));
  counts.add(tx, key, error === null ? "succeeded" : "failed", durationMs);
  if (trigger === "copy" && error === null) counts.add(tx, key, "copies");
  if (saysGone(needs, reported, attempt)) state.gone = true;

  const clock = { rules: config.current.settings.retry, stoppedMs: state.stoppedMs };
  const pausing = state.gone || (statusCode === 410 && state.pausedAt !== undefined);
  const outcome = { attempt, stoppedAtStartMs: lease.stoppedMs, retryAfterMs, pausing, now, random: Math.random() };
  const after = afterAttempt(before, clock, { ...outcome, finalCause: refusedRecipient && RECIPIENT_REFUSED });
  if (after.receipt !== attempt) unarchived.addAttempt(tx, { ...attempt, seq: event.seq, handler: handlerIdOf(key) });
  backlog.change(tx, event, isRetry && !isProbe ? [after, ...copiesFor(needs, event, attempt, now)] : [after]);
  return refusedRecipient ? undefined : summary;
}

/** What we could not decrypt waits longer each time, and that wait is added to the delivery's cutoff. */
function recordFault(
  tx: Tx,
  { states, backlog }: ResultNeeds,
  { key, lease, event, delivery }: Reported,
  of: "handler" | "event",
): void {
  if (of === "event") {
    backlog.change(tx, event, [postpone(delivery, lease.claimedAt, tx.now)]);
    return;
  }
  const state = states.edit(tx, key);
  if ((state.heldUntil ?? 0) > tx.now) return;
  state.faults = (state.faults ?? 0) + 1;
  state.heldUntil = tx.now + faultWaitMs(state.faults);
  stopClock(state, lease.claimedAt, state.heldUntil);
}

/** This says nothing about the handler's health, and is no attempt: nothing was sent. */
function recordUnsendable(tx: Tx, { backlog }: ResultNeeds, { event, delivery }: Reported, cause: string): void {
  const ended = end(delivery, "failed", cause);
  backlog.change(tx, event, [ended.status === "failed" ? { ...ended, cause } : ended]);
}

/** A delivery that was leased and not attempted is simply due again. */
function handBack(
  tx: Tx,
  { states, schedule, unarchived }: ResultNeeds,
  key: string,
  event: EventState | undefined,
): void {
  states.edit(tx, key);
  if (!event) return;
  schedule.unparkNext(tx, key, event.orderingKey);
  // If the delivery was cancelled meanwhile, only the lease kept its event in the object. The next write releases it.
  unarchived.markDirty(tx, event.seq);
}

/** Records a courier's reports. A report is ignored if its lease has expired, or if it was recorded before. */
export function recordReports(tx: Tx, needs: ResultNeeds, key: string, reports: readonly Report[]): void {
  const { config, held, schedule, states, dispatcher } = needs;
  const state = states.of(key);
  const events = held.states(reports.map(({ seq }) => seq));
  let last: AttemptSummary | undefined;

  for (const { lease: leaseId, seq, result } of reports) {
    const lease = state.leases.find(({ id }) => id === leaseId);
    const item = lease?.items.find((candidate) => candidate.seq === seq);
    const event = events.get(seq);
    if (!lease || !item || !event) continue;
    lease.items.splice(lease.items.indexOf(item), 1);

    // The event has no such delivery if a replay has given its place to a new handler with the same id.
    const delivery = event.deliveries.find(({ handler }) => handler === key);
    const reported = delivery && { key, lease, item, event, delivery };
    if (reported && result.kind === "attempt") last = recordAttempt(tx, needs, reported, result) ?? last;
    else handBack(tx, needs, key, event);
    if (reported && result.kind === "fault") recordFault(tx, needs, reported, result.of);
    if (reported && result.kind === "unsendable") recordUnsendable(tx, needs, reported, result.cause);
  }

  dropEmptyLeases(state);
  if (last && state.failures > 0)
    planProbe(state, last, config.current.settings.retry, schedule.openCount(key), tx.now);
  dispatcher.markDirty(tx, key);
}

/** A courier that never reported has died or lost touch. That is no attempt, and costs its deliveries no time. */
export function expireLeases(tx: Tx, needs: ResultNeeds): void {
  for (const [key, state] of needs.states.entries()) {
    for (const lease of state.leases.filter(({ expiresAt }) => expiresAt <= tx.now)) {
      const seqs = lease.items.splice(0).map(({ seq }) => seq);
      const events = needs.held.states(seqs);
      for (const seq of seqs) handBack(tx, needs, key, events.get(seq));
      stopClock(state, lease.claimedAt, tx.now);
    }
    dropEmptyLeases(state);
  }
}
