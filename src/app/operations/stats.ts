/** What the object can tell about an app and its handlers. */

import type { Handler } from "../../config/app-config.ts";
import { findHandler } from "../../config/revise.ts";
import { type Warnings, warningsOf } from "../../config/warnings.ts";
import type { HandlerStats, StatsView } from "../../model/admin/stats-views.ts";
import { withoutAnswerText } from "../../model/calls/causes.ts";
import { isMisconfiguration } from "../../model/calls/misconfiguration.ts";
import { leasedSeqs } from "../../model/delivery/handler-state.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../model/limits.ts";
import { isoTime } from "../../model/values/time.ts";
import {
  addCounters,
  type Bucket,
  type Condition,
  type Counters,
  conditionOf,
  isUnhealthy,
  latencyOf,
  misconfiguredTypes,
  readTypeUse,
  WHOLE_CALLS,
} from "../delivery/index.ts";
import type { Needs } from "./needs.ts";
import { RULE_COUNTS, ruleStats } from "./rules.ts";

type StatsNeeds = Needs<
  "storage" | "use" | "setbacks" | "config" | "held" | "idempotency" | "schedule" | "states" | "counts" | "archive"
>;
type Point = StatsView["series"][number];

const WINDOWS = {
  "1h": { spanMs: MINUTE_MS, points: 60 },
  "24h": { spanMs: HOUR_MS, points: 24 },
  "7d": { spanMs: HOUR_MS, points: 168 },
} as const;

function sum(buckets: readonly Bucket[] = []): Counters {
  return buckets.reduce((total, { counters }) => addCounters(total, counters), {});
}

function beforeCounts({ allowed = 0, denied = 0, before_failed: failed = 0 }: Counters): Point["before"] {
  return { allowed, denied, failed };
}

function afterCounts({ succeeded = 0, failed = 0, gave_up = 0, copies = 0 }: Counters): Point["after"] {
  return { succeeded, failed, gave_up, copies };
}

function beforeTotals(counters: Counters): StatsView["before"] {
  const counts = beforeCounts(counters);
  return {
    ...counts,
    calls: counts.allowed + counts.denied + counts.failed,
    latency_ms: latencyOf(counters, "before"),
  };
}

function healthOf({ enabled }: Handler, condition: Condition, misconfigured: boolean): HandlerStats["health"] {
  if (!enabled) return "paused";
  const failsOtherwise = condition.failures > 0 && !isMisconfiguration(condition.lastFailure?.error);
  if (misconfigured && !failsOtherwise) return "misconfigured";
  if (isUnhealthy(condition)) return "unhealthy";
  if (condition.failures > 0) return "failing";
  return condition.lastSuccessAt === undefined ? "unused" : "healthy";
}

function conditionView(
  handler: Handler,
  condition: Condition,
  misconfigured = false,
): Pick<HandlerStats, "health" | "consecutive_failures" | "last_failure"> {
  const { failures, lastFailure } = condition;
  // Release 0.2.0 stored causes whole.
  const last_failure = lastFailure
    ? { at: isoTime(lastFailure.at), error: withoutAnswerText(lastFailure.error) }
    : null;
  return { health: healthOf(handler, condition, misconfigured), consecutive_failures: failures, last_failure };
}

function handlerStats(
  needs: StatsNeeds,
  handler: Handler,
  counters: Counters,
  now: number,
): Omit<HandlerStats, "warnings"> {
  const state = needs.states.of(handler.key);
  const both = conditionOf(state, "both");
  const after = afterCounts(counters);
  const misconfigured = misconfiguredTypes(needs, handler, now).length > 0;
  const { down, slowedUntil = 0 } = state;
  return {
    id: handler.id,
    ...conditionView(handler, both, misconfigured),
    open_deliveries: needs.schedule.openCount(handler.key),
    held_back_since: down ? isoTime(down.since) : null,
    slowed_until: slowedUntil > now ? isoTime(slowedUntil) : null,
    last_success_at: both.lastSuccessAt === undefined ? null : isoTime(both.lastSuccessAt),
    after: {
      ...after,
      attempts: after.succeeded + after.failed,
      latency_ms: latencyOf(counters, "after"),
      ...conditionView(handler, conditionOf(state, "after")),
    },
    before: { ...beforeTotals(counters), ...conditionView(handler, conditionOf(state, "before"), misconfigured) },
  };
}

function oldestOverdue(needs: StatsNeeds, now: number): StatsView["oldest_overdue"] {
  const overdue = needs.config.current.handlers.flatMap(({ id, key, enabled }) => {
    const leased = leasedSeqs(needs.states.of(key));
    const due = enabled ? needs.schedule.due(key, ["fresh", "retry", "replay"], now, 1, leased) : [];
    return due.map((scheduled) => ({ ...scheduled, handler: id }));
  });
  const [oldest] = overdue.sort((a, b) => a.dueAt - b.dueAt);
  const event = oldest && needs.held.states([oldest.seq]).get(oldest.seq);
  return event ? { event_id: event.id, seq: event.seq, handler: oldest.handler, due_at: isoTime(oldest.dueAt) } : null;
}

function readWarnings(needs: StatsNeeds, now: number): Warnings & { hasCalls: boolean } {
  const { hasCalls: hasCountedCalls, of } = readTypeUse(needs.counts, now);
  const hasCalls = hasCountedCalls || needs.idempotency.hasAny;
  const ofRules = sum(needs.counts.readOne(RULE_COUNTS, now - DAY_MS));
  const warnings = warningsOf(needs.config.current, {
    hasCalls,
    of,
    ofRule: (id) => ruleStats(id, ofRules),
    misconfiguredTypes: (handler) => misconfiguredTypes(needs, handler, now),
  });
  return { ...warnings, hasCalls };
}

function backgroundWork({ setbacks }: StatsNeeds): StatsView["background"] {
  return setbacks.all().map(([job, { since, cause, blocked }]) => ({
    job,
    state: blocked ? "blocked" : "failing",
    // Release 0.2.0 stored neither of these.
    since: since === undefined ? null : isoTime(since),
    cause: cause ?? "See background_work_failed in the log.",
  }));
}

/** With `handlerId`, the series counts that handler alone. */
export function readStats(needs: StatsNeeds, window: keyof typeof WINDOWS, handlerId?: string): StatsView {
  const { handlers, rules } = needs.config.current;
  const only = handlerId === undefined ? undefined : findHandler(handlers, handlerId).key;
  return needs.storage.write((tx) => {
    const { now } = tx;
    needs.counts.save(tx);
    const { spanMs, points } = WINDOWS[window];
    const since = now - (now % spanMs) - (points - 1) * spanMs;
    const buckets = needs.counts.read(spanMs, since);
    const byHandler = Map.groupBy(buckets, ({ handler }) => handler);
    const byStart = Map.groupBy(buckets, ({ start }) => start);
    const series = Array.from({ length: points }, (_, index): Point => {
      const start = since + index * spanMs;
      const all = byStart.get(start) ?? [];
      const ofHandlers = sum(all.filter(({ handler }) => (only ? handler === only : handler !== WHOLE_CALLS)));
      const operations = beforeCounts(sum(all.filter(({ handler }) => handler === WHOLE_CALLS)));
      return { start: isoTime(start), after: afterCounts(ofHandlers), before: beforeCounts(ofHandlers), operations };
    });
    const warnings = readWarnings(needs, now);
    return {
      window,
      warnings: warnings.all,
      has_recent_calls: warnings.hasCalls,
      before: beforeTotals(sum(byHandler.get(WHOLE_CALLS))),
      backlog: { open_deliveries: needs.schedule.openTotal, bytes: needs.use.used("backlog_bytes") },
      oldest_overdue: oldestOverdue(needs, now),
      handlers: handlers.map((handler) => ({
        ...handlerStats(needs, handler, sum(byHandler.get(handler.key)), now),
        warnings: warnings.byHandler.get(handler.id) ?? [],
      })),
      rules: rules.map(({ id }) => ({
        ...ruleStats(id, sum(byHandler.get(RULE_COUNTS))),
        warnings: warnings.byRule.get(id) ?? [],
      })),
      series,
      storage: needs.archive.view(),
      object_storage: needs.use.all(),
      background: backgroundWork(needs),
    };
  });
}
