/** How much a handler is sent: pure functions of its recent results and the time. */
import { REQUESTS_PER_INVOCATION } from "../limits.ts";
import { giveUpMs, type RetryRules } from "./retry-rules.ts";
import type { Trigger } from "./stored-event.ts";

export interface LeasedDelivery {
  seq: number;
  trigger: Trigger;
  /** The delivery's attempts at the claim. Once it has more, this has been reported. Version 1 has none. */
  attempts?: number;
  isRetry?: true;
}

/** Deliveries handed to one courier. If it does not report by `expiresAt`, they are sent again. */
export interface Lease {
  id: string;
  /** Which of the handler's couriers. A queue consumer of version 1 has no number. */
  courier?: number;
  configVersion?: number;
  claimedAt: number;
  expiresAt: number;
  /** The handler's `stoppedMs` at the claim. */
  stoppedMs: number;
  items: LeasedDelivery[];
}

/** While a handler is down its backlog is held back, and it gets one probe at a time. */
export interface Outage {
  since: number;
  probes: number;
  nextProbeAt: number;
  /** Set if the handler does answer, and so may only be refusing some events. See `nextArrivalProbeAt`. */
  arrivalsProbedUntil?: number;
  /** An event with secret fields that has arrived since the last probe. The next probe sends it. */
  urgentSeq?: number;
}

/** What is known of one handler. This shape is a storage format. */
export interface HandlerState {
  leases: Lease[];
  /** How long the handler's clock has stood still in all, for pauses and for faults of ours. */
  stoppedMs: number;
  /** Time up to here is accounted for: the handler was being served, or its clock has been stopped for it. */
  servedAt: number;
  pausedAt?: number;
  /** Nothing is sent until then, because we could not decrypt the handler's secrets, `faults` times in a row. */
  heldUntil?: number;
  faults?: number;
  /** From the `Retry-After` of a 429 or 503. */
  slowedUntil?: number;
  /** It answered 410, and is about to be disabled. */
  gone?: true;
  lastStartAt?: number;
  /** Counts in a row: of failed attempts, of those that suggest an outage, and of those that hung. */
  failures: number;
  downSigns?: number;
  timeouts: number;
  /** When the latest request had started that hung, or was told to wait. */
  hungAt?: number;
  down?: Outage;
  lastSuccessAt?: number;
  lastFailure?: { at: number; error: string };
  beforeFailures: number;
  lastBeforeSuccessAt?: number;
  lastBeforeFailure?: { at: number; error: string };
  /** By blocking type, when the receiver last said that it has no function for it. */
  misconfigured?: Record<string, number>;
}

/** A paced handler's requests are handed out this far ahead of their start. A reset mail cannot pass those. */
export const PACING_LOOKAHEAD_MS = 300;
/** Requests can arrive closer together than they left; this keeps the rate under the cap where it is counted. */
const PACING_MARGIN = 1.05;

export function newHandlerState(): HandlerState {
  return { leases: [], stoppedMs: 0, servedAt: 0, failures: 0, timeouts: 0, beforeFailures: 0 };
}

function leasedItems(state: HandlerState): LeasedDelivery[] {
  return state.leases.flatMap((lease) => lease.items);
}

export function leasedSeqs(state: HandlerState): number[] {
  return leasedItems(state).map((item) => item.seq);
}

export function dropEmptyLeases(state: HandlerState): void {
  state.leases = state.leases.filter((lease) => lease.items.length > 0);
}

export function leasedTo({ leases }: HandlerState, courier: number | undefined): number {
  return leases.reduce((total, lease) => total + (lease.courier === courier ? lease.items.length : 0), 0);
}

/** The most requests that may be in flight. What a courier holds beyond its six waits for one of them to end. */
export function requestsOut(state: HandlerState): number {
  let total = 0;
  for (const courier of new Set(state.leases.map((lease) => lease.courier))) {
    const leased = leasedTo(state, courier);
    total += courier === undefined ? leased : Math.min(leased, REQUESTS_PER_INVOCATION);
  }
  return total;
}

/** Retries leave a quarter of the handler's requests free, so that a first attempt never waits for them. */
export function roomForRetries(state: HandlerState, maxConcurrency: number): number {
  const share = Math.max(1, Math.floor(maxConcurrency * 0.75));
  return share - leasedItems(state).filter((item) => item.isRetry).length;
}

export function nextStartAt(state: HandlerState, perSecond: number): number {
  return (state.lastStartAt ?? Number.NEGATIVE_INFINITY) + (1000 * PACING_MARGIN) / perSecond;
}

/** How many more requests the handler's caps allow to be handed out now. */
export function roomUnderCaps(
  state: HandlerState,
  caps: { max_concurrency: number; max_per_second: number | null },
  now: number,
): number {
  const free = caps.max_concurrency - requestsOut(state);
  if (caps.max_per_second === null) return free;
  const aheadMs = now + PACING_LOOKAHEAD_MS - Math.max(nextStartAt(state, caps.max_per_second), now);
  return Math.min(free, 1 + Math.floor((aheadMs / 1000 / PACING_MARGIN) * caps.max_per_second));
}

/** Takes the time from `since` to `until` off the clock of each of the handler's deliveries. */
export function stopClock(state: HandlerState, since: number, until: number): void {
  const lostMs = Math.max(0, until - Math.max(since, state.servedAt));
  state.stoppedMs += lostMs;
  state.servedAt = Math.max(state.servedAt, until);
  if (state.down) state.down.since += lostMs;
}

/** If work was ready and no courier came for long, the fault is ours: a lost message, a dead queue or alarm. So the clock stops for that time. */
export function forgiveStall(state: HandlerState, rules: RetryRules, readyAt: number, now: number): void {
  const ordinaryDelayMs = Math.min(Math.max(giveUpMs(rules) / 10, 2000), 30_000);
  if (now - Math.max(readyAt, state.servedAt) > ordinaryDelayMs) stopClock(state, readyAt, now);
}
