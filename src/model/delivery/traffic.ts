/** How much a handler is sent, and through which queue: pure functions of its recent results and the time. */
import { REQUESTS_PER_INVOCATION } from "../limits.ts";
import { giveUpMs, type RetryRules } from "./retry-rules.ts";
import type { Attempt, Trigger } from "./stored-event.ts";

/** The queues. A consumer that waits on a handler holds up its queue, so handlers are sorted by how they answer. */
export const LANES = ["main", "spare", "slow", "hanging"] as const;
export type Lane = (typeof LANES)[number];
type Pace = "quick" | "slow" | "hanging";

/** Deliveries handed to one consumer. If it does not report by `expiresAt`, they are sent again. */
export interface Lease {
  id: string;
  lane: Lane;
  claimedAt: number;
  expiresAt: number;
  /** The traffic's `stoppedMs` at the claim. */
  stoppedMs: number;
  items: { seq: number; trigger: Trigger; orderingKey: string | null }[];
}

/** One handler's traffic. This shape is a storage format. */
export interface Traffic {
  leases: Lease[];
  /** How long the handler's clock has stood still in all, for pauses and for faults of ours. */
  stoppedMs: number;
  /** Time up to here is accounted for: the handler was being served, or its clock has been stopped for it. */
  servedAt: number;
  pausedAt?: number;
  heldUntil?: number;
  lastStartAt?: number;
  latencyMs?: number;
  slowUntil?: number;
  /** Counts of failures in a row. */
  failures: number;
  timeouts: number;
  beforeFailures: number;
  /** When the latest request that timed out had started. */
  hungAt?: number;
  /** Set while the backlog is held back and single probes are sent. */
  down?: { since: number; probes: number; nextProbeAt: number };
  lastSuccessAt?: number;
  lastFailure?: { at: number; error: string };
}

/** A consumer starts a delivery within this time of its claim, or hands it back. */
export const START_WINDOW_MS = 500;
/** A paced handler's requests are handed out this far ahead of their start. */
export const PACING_LOOKAHEAD_MS = 400;

const SLOW_MS = 750;
const SLOW_FOR_MS = 10_000;
const MAX_CLAIM = 64;
const UNHEALTHY_AFTER_FAILURES = 5;
const DOWN_AFTER_FAILURES = 20;
/** A backlog up to this size is no burden, and each delivery keeps its own schedule. */
const SMALL_BACKLOG = 20;
const MAX_PROBE_WAIT_MS = 30_000;
/** Requests can arrive closer together than they left; this keeps the rate under the cap where it is counted. */
const PACING_MARGIN = 1.05;

export function newTraffic(): Traffic {
  return { leases: [], stoppedMs: 0, servedAt: 0, failures: 0, timeouts: 0, beforeFailures: 0 };
}

export function leasedSeqs(traffic: Traffic): number[] {
  return traffic.leases.flatMap((lease) => lease.items.map((item) => item.seq));
}

export function isUnhealthy(traffic: Traffic): boolean {
  return Math.max(traffic.failures, traffic.beforeFailures) >= UNHEALTHY_AFTER_FAILURES;
}

function paceOf(traffic: Traffic, now: number): Pace {
  if (traffic.timeouts > 0) return "hanging";
  const waiting = traffic.leases.some((lease) => now - lease.claimedAt > SLOW_MS);
  return waiting || (traffic.slowUntil ?? 0) > now ? "slow" : "quick";
}

function isQuick(lane: Lane): boolean {
  return lane === "main" || lane === "spare";
}

/** A handler keeps to one quick queue at a time, so that if it begins to hang the other stays free. */
export function laneFor(traffic: Traffic, quickLane: Lane, now: number): Lane {
  const pace = paceOf(traffic, now);
  return pace === "quick" ? (traffic.leases.find(({ lane }) => isQuick(lane))?.lane ?? quickLane) : pace;
}

/** A queue for slower handlers always suits. */
export function laneSuits(lane: Lane, traffic: Traffic, now: number): boolean {
  if (lane === "slow") return paceOf(traffic, now) !== "hanging";
  return lane === "hanging" || lane === laneFor(traffic, lane, now);
}

/** As many as a consumer can start well within the window. More would only keep them from other consumers. */
export function claimSize(traffic: Traffic, idleRequests: number, now: number): number {
  const trusted =
    traffic.failures === 0 && idleRequests === REQUESTS_PER_INVOCATION && paceOf(traffic, now) === "quick";
  if (!trusted || traffic.latencyMs === undefined) return idleRequests;
  const rounds = Math.floor(START_WINDOW_MS / Math.max(traffic.latencyMs, 1));
  return Math.min(Math.max(rounds, 1) * idleRequests, MAX_CLAIM);
}

export function nextStartAt(traffic: Traffic, perSecond: number): number {
  return (traffic.lastStartAt ?? Number.NEGATIVE_INFINITY) + (1000 * PACING_MARGIN) / perSecond;
}

/** Takes the time from `since` to `until` off the clock of each of the handler's deliveries. */
export function stopClock(traffic: Traffic, since: number, until: number): void {
  const lostMs = Math.max(0, until - Math.max(since, traffic.servedAt));
  traffic.stoppedMs += lostMs;
  traffic.servedAt = Math.max(traffic.servedAt, until);
  if (traffic.down) traffic.down.since += lostMs;
}

/** Work that was ready and found no consumer for long met a fault of ours: a lost message, a dead queue or alarm. */
export function forgiveStall(traffic: Traffic, rules: RetryRules, readyAt: number, now: number): void {
  const ordinaryDelayMs = Math.min(Math.max(giveUpMs(rules) / 10, 2000), 30_000);
  if (now - Math.max(readyAt, traffic.servedAt) > ordinaryDelayMs) stopClock(traffic, readyAt, now);
}

export function noteAttempt(traffic: Traffic, attempt: Attempt, timedOut: boolean, now: number): void {
  traffic.servedAt = Math.max(traffic.servedAt, now);
  traffic.latencyMs = Math.round(0.8 * (traffic.latencyMs ?? attempt.durationMs) + 0.2 * attempt.durationMs);
  traffic.timeouts = timedOut ? traffic.timeouts + 1 : 0;
  traffic.hungAt = timedOut ? Math.max(traffic.hungAt ?? 0, attempt.startedAt) : undefined;
  if (timedOut || attempt.durationMs > SLOW_MS) traffic.slowUntil = now + SLOW_FOR_MS;
  traffic.failures = attempt.error === null ? 0 : traffic.failures + 1;
  if (attempt.error === null) Object.assign(traffic, { down: undefined, lastSuccessAt: now });
  else traffic.lastFailure = { at: now, error: attempt.error };
}

/** Call after a failure: holds back a large backlog from a handler that keeps failing, and times the next probe. */
export function planProbe(traffic: Traffic, rules: RetryRules, backlog: number, now: number): void {
  const dead = traffic.failures >= DOWN_AFTER_FAILURES || traffic.timeouts >= REQUESTS_PER_INVOCATION;
  if (backlog === 0) traffic.down = undefined;
  if (!traffic.down && !(dead && backlog > SMALL_BACKLOG)) return;
  const { since = now, probes = 0 } = traffic.down ?? {};
  const waitMs = Math.min(rules.initial_seconds * 1000 * 2 ** probes, rules.max_seconds * 1000, MAX_PROBE_WAIT_MS);
  traffic.down = { since, probes: probes + 1, nextProbeAt: now + waitMs };
}

/** An operator has changed something, so the handler is tried at once. */
export function probeSoon(traffic: Traffic, now: number): void {
  if (traffic.down) traffic.down = { ...traffic.down, probes: 0, nextProbeAt: now };
}
