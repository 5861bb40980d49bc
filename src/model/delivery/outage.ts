/** When a handler counts as down, and when it is probed: pure functions of its results and the time. */
import type { RetryRules } from "./retry-rules.ts";
import type { Attempt } from "./stored-event.ts";
import type { Outage, Traffic } from "./traffic.ts";

/** What an attempt says about the handler as a whole. */
type Sign = "up" | "unclear" | "down" | "hung";

export interface AttemptSummary {
  attempt: Attempt;
  timedOut: boolean;
  retryAfterMs?: number;
  isRetry: boolean;
}

/** A wrong secret or path gets these for every event, but so may one event about an unknown user. */
const UNCLEAR_STATUSES = [401, 403, 404, 405, 407, 410, 500];
/** Cloudflare's answers for a host that never connected, and for one that never answered. */
const HUNG_STATUSES = [522, 524];
const SLOWING_STATUSES = [429, 503];
const DOWN_AFTER_SIGNS = 20;
const DOWN_AFTER_HANGS = 6;
/** A backlog up to this size is no burden, and each delivery keeps its own schedule. */
const SMALL_BACKLOG = 20;
const MAX_PROBE_WAIT_MS = 30_000;
const MAX_SLOWDOWN_MS = 5 * 60_000;
const ARRIVAL_PROBE_GAP_MS = 5000;
const ARRIVAL_PROBE_BURST = 5;

function signOf({ attempt: { statusCode: status, error }, timedOut }: AttemptSummary): Sign {
  if (error === null) return "up";
  if (status === null) return timedOut ? "hung" : "down";
  if (HUNG_STATUSES.includes(status)) return "hung";
  if (UNCLEAR_STATUSES.includes(status)) return "unclear";
  const rejectsThisEvent = status >= 400 && status < 500 && status !== 408 && status !== 429;
  return rejectsThisEvent ? "up" : "down";
}

export function slowsHandler(status: number | null, retryAfterMs: number | undefined): boolean {
  return Boolean(retryAfterMs) && SLOWING_STATUSES.includes(status ?? 0);
}

/** Until when the attempt's `Retry-After` slows the whole handler. A redelivery changes no schedule. */
function slowdownEnd({ attempt, retryAfterMs = 0 }: AttemptSummary, now: number): number | undefined {
  const slows = attempt.trigger !== "manual" && slowsHandler(attempt.statusCode, retryAfterMs);
  return slows ? now + Math.min(retryAfterMs, MAX_SLOWDOWN_MS) : undefined;
}

export function noteAttempt(traffic: Traffic, summary: AttemptSummary, now: number): void {
  const { error, startedAt } = summary.attempt;
  const sign = signOf(summary);
  const slowedUntil = slowdownEnd(summary, now);
  traffic.servedAt = Math.max(traffic.servedAt, now);
  traffic.faults = undefined;
  if (slowedUntil) traffic.slowedUntil = Math.max(traffic.slowedUntil ?? 0, slowedUntil);
  traffic.timeouts = sign === "hung" ? traffic.timeouts + 1 : 0;
  traffic.hungAt = sign === "hung" || slowedUntil ? Math.max(traffic.hungAt ?? 0, startedAt) : undefined;
  traffic.failures = error === null ? 0 : traffic.failures + 1;
  if (error === null) traffic.lastSuccessAt = now;
  else traffic.lastFailure = { at: now, error };

  if (sign === "up") Object.assign(traffic, { down: undefined, downSigns: 0 });
  // Retries of the same few refused events come in runs, and show nothing new.
  else if (sign !== "unclear" || !summary.isRetry) traffic.downSigns = (traffic.downSigns ?? 0) + 1;
}

/** Call after a failure: holds back a large backlog from a handler that seems down, and times the next probe. */
export function planProbe(traffic: Traffic, last: AttemptSummary, rules: RetryRules, open: number, now: number): void {
  const seemsDown = (traffic.downSigns ?? 0) >= DOWN_AFTER_SIGNS || traffic.timeouts >= DOWN_AFTER_HANGS;
  if (open === 0) traffic.down = undefined;
  if (!traffic.down && !(seemsDown && open > SMALL_BACKLOG)) return;
  const { since = now, probes = 0, arrivalsProbedUntil = 0 } = traffic.down ?? {};
  const waitMs = Math.min(rules.initial_seconds * 1000 * 2 ** probes, rules.max_seconds * 1000, MAX_PROBE_WAIT_MS);
  traffic.down = { since, probes: probes + 1, nextProbeAt: now + waitMs };
  if (signOf(last) === "unclear") traffic.down.arrivalsProbedUntil = arrivalsProbedUntil;
}

/** A handler that answers may well take the next event, so those that arrive in its outage get probes of their own. */
export function nextArrivalProbeAt({ arrivalsProbedUntil }: Outage): number {
  return (arrivalsProbedUntil ?? Number.POSITIVE_INFINITY) - (ARRIVAL_PROBE_BURST - 1) * ARRIVAL_PROBE_GAP_MS;
}

export function noteProbe(outage: Outage, now: number): void {
  if (outage.arrivalsProbedUntil === undefined || outage.nextProbeAt <= now) return;
  outage.arrivalsProbedUntil = Math.max(outage.arrivalsProbedUntil, now) + ARRIVAL_PROBE_GAP_MS;
}

/** An operator has changed something, so the handler is tried at once. */
export function probeSoon(traffic: Traffic, now: number): void {
  if (traffic.down) traffic.down = { ...traffic.down, probes: 0, nextProbeAt: now };
}
