/** When a handler counts as down, and when it is probed: pure functions of its results and the time. */
import { backoffMs } from "./backoff.ts";
import type { HandlerState, Outage } from "./handler-state.ts";
import type { RetryRules } from "./retry-rules.ts";
import type { Attempt } from "./stored-event.ts";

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
/** The longest gap between probes is a tenth of the outage so far, within these bounds. Each probe is a billed message. */
const PROBE_GAP_MS = { least: 30_000, most: 10 * 60_000 };
const PROBE_GAP_SHARE = 0.1;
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

export function applyAttempt(state: HandlerState, summary: AttemptSummary, now: number): void {
  const { error, startedAt } = summary.attempt;
  const sign = signOf(summary);
  const slowedUntil = slowdownEnd(summary, now);
  state.servedAt = Math.max(state.servedAt, now);
  state.faults = undefined;
  if (slowedUntil) state.slowedUntil = Math.max(state.slowedUntil ?? 0, slowedUntil);
  state.timeouts = sign === "hung" ? state.timeouts + 1 : 0;
  state.hungAt = sign === "hung" || slowedUntil ? Math.max(state.hungAt ?? 0, startedAt) : undefined;
  state.failures = error === null ? 0 : state.failures + 1;
  if (error === null) state.lastSuccessAt = now;
  else state.lastFailure = { at: now, error };

  if (sign === "up") Object.assign(state, { down: undefined, downSigns: 0 });
  // Retries of the same few refused events come in runs, and show nothing new.
  else if (sign !== "unclear" || !summary.isRetry) state.downSigns = (state.downSigns ?? 0) + 1;
}

/** Call after a failure: holds back a large backlog from a handler that seems down, and times the next probe. */
export function planProbe(
  state: HandlerState,
  last: AttemptSummary,
  rules: RetryRules,
  open: number,
  now: number,
): void {
  const seemsDown = (state.downSigns ?? 0) >= DOWN_AFTER_SIGNS || state.timeouts >= DOWN_AFTER_HANGS;
  if (open === 0) state.down = undefined;
  if (!state.down && !(seemsDown && open > SMALL_BACKLOG)) return;
  const { since = now, probes = 0, arrivalsProbedUntil = 0, urgentSeq } = state.down ?? {};
  const gapMs = Math.min(Math.max((now - since) * PROBE_GAP_SHARE, PROBE_GAP_MS.least), PROBE_GAP_MS.most);
  const waitMs = backoffMs(
    { firstMs: rules.initial_seconds * 1000, longestMs: Math.min(rules.max_seconds * 1000, gapMs) },
    probes + 1,
  );
  // An urgent event may have arrived while this probe was under way.
  state.down = { since, probes: probes + 1, nextProbeAt: urgentSeq === undefined ? now + waitMs : now, urgentSeq };
  if (signOf(last) === "unclear") state.down.arrivalsProbedUntil = arrivalsProbedUntil;
}

/** A handler that answers may well take the next event, so those that arrive in its outage get probes of their own. */
export function nextArrivalProbeAt({ arrivalsProbedUntil }: Outage): number {
  return (arrivalsProbedUntil ?? Number.POSITIVE_INFINITY) - (ARRIVAL_PROBE_BURST - 1) * ARRIVAL_PROBE_GAP_MS;
}

export function recordProbe(outage: Outage, now: number): void {
  outage.urgentSeq = undefined;
  if (outage.arrivalsProbedUntil === undefined || outage.nextProbeAt <= now) return;
  outage.arrivalsProbedUntil = Math.max(outage.arrivalsProbedUntil, now) + ARRIVAL_PROBE_GAP_MS;
}

/** Has a handler that is down probed at once, with `urgentSeq` if that is given. The gaps then start short again. */
export function probeSoon(state: HandlerState, now: number, urgentSeq = state.down?.urgentSeq): void {
  if (state.down) state.down = { ...state.down, probes: 0, nextProbeAt: now, urgentSeq };
}
