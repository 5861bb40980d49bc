/** When a delivery is tried again and when it ends: pure functions of state, result, time and a random number. */
import { backoffMs } from "./backoff.ts";
import type { Attempt, Delivery, StoredStatus, Trigger } from "./stored-event.ts";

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
const FAULT_BACKOFF = { firstMs: 5000, longestMs: 4 * 3_600_000, factor: 4 };
const MAX_RECEIPT_BODY_LENGTH = 256;

function retryWaitMs(rules: RetryRules, failures: number, random: number): number {
  const waitMs = backoffMs({ firstMs: rules.initial_seconds * 1000, longestMs: rules.max_seconds * 1000 }, failures);
  return Math.round(waitMs * (1 + JITTER * (2 * random - 1)));
}

export function giveUpMs(rules: RetryRules): number {
  return Math.round(rules.give_up_after_seconds * 1000);
}

export function cutoffAt(delivery: Delivery, { rules, stoppedMs }: RetryClock): number {
  return (delivery.clockStart ?? Number.POSITIVE_INFINITY) + stoppedMs + giveUpMs(rules);
}

/** Ends a delivery. A redelivery that was asked for stays owed. */
export function close(delivery: Delivery, status: Exclude<StoredStatus, "pending">): Delivery {
  const { handler, attempts, notBefore, manual, receipt, cancelledInReplay } = delivery;
  return { handler, status, attempts, notBefore, manual, receipt, cancelledInReplay };
}

/** Ends a delivery if it is open, and drops its redeliveries and copies. */
export function end(delivery: Delivery, status: "failed" | "cancelled", cause?: string): Delivery {
  if (delivery.status !== "pending") return { ...delivery, manual: undefined, copyDueAt: undefined };
  // Stopping a replay takes nothing back. Version 1 marked no replayed delivery, but most have a receipt.
  if (delivery.wasDelivered || delivery.receipt) return { ...close(delivery, "delivered"), manual: undefined };
  return { ...close(delivery, status), manual: undefined, cause };
}

/** A fresh schedule for a replay. Attempts keep their numbering. */
export function reopen(handler: string, earlier: Delivery | undefined, now: number): Delivery {
  const { attempts = 0, receipt, status } = earlier ?? {};
  const wasDelivered = status === "delivered" || undefined;
  return {
    handler,
    status: "pending",
    attempts,
    receipt,
    dueAt: now,
    replayed: true,
    replayedAfter: attempts,
    wasDelivered,
  };
}

/** Names the mail that an attempt sends. A retry sends the same mail; a redelivery or a replay sends a new one. */
export function mailIdOf({ attempts, replayedAfter }: Delivery, trigger: Trigger): string {
  if (trigger === "manual") return `manual ${attempts}`;
  return trigger === "replay" ? `replay ${replayedAfter ?? 0}` : "first";
}

export function requestRedelivery(delivery: Delivery, now: number): Delivery {
  const { count = 0, since = now } = delivery.manual ?? {};
  return { ...delivery, manual: { count: count + 1, since: Math.min(since, now) } };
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

/** What cannot be decrypted is tried about a dozen times a day: waiting for an operator must cost next to nothing. */
export function faultWaitMs(faults: number): number {
  return backoffMs(FAULT_BACKOFF, faults);
}

/** We could not decrypt it. The time from `since` until the next try is not taken from the delivery's own. */
export function postpone(delivery: Delivery, since: number, now: number): Delivery {
  const faults = (delivery.faults ?? 0) + 1;
  const until = now + faultWaitMs(faults);
  const later = (time: number | undefined): number | undefined => (time === undefined ? time : Math.max(time, until));
  const { dueAt, copyDueAt, manual, clockStart } = delivery;
  return {
    ...delivery,
    faults,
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
  /** The answer disables the handler, so this is not the last attempt even at the cutoff. */
  pausing?: boolean;
  /** Why no retry can succeed, if the answer says so. */
  finalCause?: string;
  now: number;
  random: number;
}

function scheduleRetry(delivery: Delivery, clock: RetryClock, outcome: AttemptOutcome): Delivery {
  const { attempt, now, random } = outcome;
  const failures = (delivery.failures ?? 0) + 1;
  const clockStart = delivery.clockStart ?? attempt.startedAt - outcome.stoppedAtStartMs;
  const failed = { ...delivery, failures, clockStart };
  const cutoff = cutoffAt(failed, clock);
  if (attempt.startedAt >= cutoff && !outcome.pausing) return close(failed, "failed");
  const wanted = Math.max(now + retryWaitMs(clock.rules, failures, random), delivery.notBefore ?? 0);
  return { ...failed, dueAt: Math.min(wanted, cutoff) };
}

export function afterAttempt(before: Delivery, clock: RetryClock, outcome: AttemptOutcome): Delivery {
  const { attempt, retryAfterMs, now } = outcome;
  const delivery = { ...before, attempts: attempt.number, faults: undefined };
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
  if (outcome.finalCause) return { ...close(delivery, "failed"), cause: outcome.finalCause };
  return scheduleRetry(delivery, clock, outcome);
}
