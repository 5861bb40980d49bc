/** When a delivery is tried again and when it ends: pure functions of state, result, time and a random number. */
import type { Attempt, Delivery, StoredStatus } from "./stored-event.ts";

export interface RetryRules {
  initial_seconds: number;
  max_seconds: number;
  give_up_after_seconds: number;
}

/** The rules as they apply to one handler now. */
export interface RetryClock {
  rules: RetryRules;
  /** How long the handler's clock has stood still in all. */
  stoppedMs: number;
}

const JITTER = 0.2;
const MAX_RECEIPT_BODY_LENGTH = 256;

function backoffMs(rules: RetryRules, failures: number, random: number): number {
  const seconds = Math.min(rules.initial_seconds * 2 ** (failures - 1), rules.max_seconds);
  return Math.round(seconds * 1000 * (1 + JITTER * (2 * random - 1)));
}

export function giveUpMs(rules: RetryRules): number {
  return Math.round(rules.give_up_after_seconds * 1000);
}

export function cutoffAt(delivery: Delivery, { rules, stoppedMs }: RetryClock): number {
  return (delivery.clockStart ?? Number.POSITIVE_INFINITY) + stoppedMs + giveUpMs(rules);
}

/** Ends a delivery. A redelivery that was asked for stays owed. */
export function close(delivery: Delivery, status: Exclude<StoredStatus, "pending">): Delivery {
  const { handler, attempts, notBefore, manual, receipt } = delivery;
  return { handler, status, attempts, notBefore, manual, receipt };
}

export function cancel(delivery: Delivery): Delivery {
  const ended = delivery.status === "pending" ? close(delivery, "cancelled") : delivery;
  return { ...ended, manual: undefined, copyDueAt: undefined };
}

/** A fresh schedule for a replay. Attempts keep their numbering. */
export function reopen(handler: string, earlier: Delivery | undefined, now: number): Delivery {
  const { attempts = 0, receipt } = earlier ?? {};
  return { handler, status: "pending", attempts, receipt, dueAt: now, replayed: true };
}

export function requestRedelivery(delivery: Delivery, now: number): Delivery {
  return { ...delivery, manual: { count: (delivery.manual?.count ?? 0) + 1, since: delivery.manual?.since ?? now } };
}

/** The copy that a sibling's retry earns a handler that had already accepted the event when the retry began. */
export function requestCopy(delivery: Delivery, retryStartedAt: number, now: number): Delivery {
  const accepted = delivery.deliveredAt !== undefined && delivery.deliveredAt <= retryStartedAt;
  if (!accepted || (delivery.notBefore ?? 0) > now) return delivery;
  return { ...delivery, copyDueAt: delivery.copyDueAt ?? now };
}

/** A due delivery that `Retry-After` still forbids waits on, or fails if its time is up. */
export function holdForRetryAfter(delivery: Delivery, clock: RetryClock, now: number): Delivery {
  const cutoff = cutoffAt(delivery, clock);
  if (cutoff <= now) return close(delivery, "failed");
  return { ...delivery, dueAt: Math.min(delivery.notBefore ?? now, cutoff) };
}

/** We could not send it from `since` until `until`. That time is not taken from the delivery's own. */
export function postpone(delivery: Delivery, since: number, until: number): Delivery {
  const later = (time: number | undefined): number | undefined => (time === undefined ? time : Math.max(time, until));
  const { dueAt, copyDueAt, manual, clockStart } = delivery;
  return {
    ...delivery,
    dueAt: later(dueAt),
    copyDueAt: later(copyDueAt),
    manual: manual && { ...manual, since: until },
    clockStart: clockStart === undefined ? undefined : clockStart + until - since,
  };
}

export interface AttemptOutcome {
  attempt: Attempt;
  /** How long the handler's clock had stood still when the attempt began. */
  stoppedAtStartMs: number;
  retryAfterMs: number | undefined;
  now: number;
  random: number;
}

function scheduleRetry(delivery: Delivery, clock: RetryClock, outcome: AttemptOutcome): Delivery {
  const { attempt, now, random } = outcome;
  const failures = (delivery.failures ?? 0) + 1;
  const clockStart = delivery.clockStart ?? attempt.startedAt - outcome.stoppedAtStartMs;
  const failed = { ...delivery, failures, clockStart };
  const cutoff = cutoffAt(failed, clock);
  if (attempt.startedAt >= cutoff) return close(failed, "failed");
  const wanted = Math.max(now + backoffMs(clock.rules, failures, random), delivery.notBefore ?? 0);
  return { ...failed, dueAt: Math.min(wanted, cutoff) };
}

export function afterAttempt(before: Delivery, clock: RetryClock, outcome: AttemptOutcome): Delivery {
  const { attempt, retryAfterMs, now } = outcome;
  const delivery = { ...before, attempts: attempt.number };
  if (attempt.trigger === "copy") delivery.copyDueAt = undefined;
  if (attempt.trigger === "manual" && before.manual) {
    delivery.manual = before.manual.count > 1 ? { count: before.manual.count - 1, since: now } : undefined;
  }

  if (attempt.error === null) {
    if (delivery.status === "delivered" || attempt.trigger === "copy") return delivery;
    const small = (attempt.responseBody?.length ?? 0) <= MAX_RECEIPT_BODY_LENGTH;
    const receipt = delivery.receipt ?? (small ? attempt : undefined);
    return { ...close(delivery, "delivered"), deliveredAt: now, receipt };
  }

  if (attempt.trigger === "manual") return delivery;
  if (retryAfterMs !== undefined) delivery.notBefore = now + retryAfterMs;
  if (attempt.trigger === "copy" || delivery.status !== "pending") return delivery;
  return scheduleRetry(delivery, clock, outcome);
}
