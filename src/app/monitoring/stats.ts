/** What the object can tell about an app and its handlers. */
import type { Handler } from "../../config/app-config.ts";
import { findHandler } from "../../config/revise.ts";
import { type Warnings, warningsOf } from "../../config/warnings.ts";
import type { HandlerStats, StatsView } from "../../model/admin/stats-views.ts";
import { withoutAnswerText } from "../../model/calls/causes.ts";
import { isMisconfiguration } from "../../model/calls/misconfiguration.ts";
import { leasedSeqs } from "../../model/delivery/traffic.ts";
import { isoTime } from "../../model/values/time.ts";
import { readStorage } from "../archive/databases/sizes.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { backlogBytes } from "../delivery/room.ts";
import type { AppInstance } from "../instance.ts";
import { remembersCalls } from "../intake/idempotency.ts";
import { WHOLE_CALLS } from "./before-results.ts";
import { type Bucket, HOUR_MS, MINUTE_MS } from "./counts.ts";
import { type Condition, conditionOf, isUnhealthy } from "./health.ts";
import { misconfiguredTypes } from "./misconfigured.ts";
import { addTallies, latencyOf, type Tallies } from "./tallies.ts";
import { readTypeUse } from "./type-use.ts";

type Point = StatsView["series"][number];

const WINDOWS = {
  "1h": { spanMs: MINUTE_MS, points: 60 },
  "24h": { spanMs: HOUR_MS, points: 24 },
  "7d": { spanMs: HOUR_MS, points: 168 },
} as const;

function sum(buckets: readonly Bucket[] = []): Tallies {
  return buckets.reduce((total, { tallies }) => addTallies(total, tallies), {});
}

function beforeCounts({ allowed = 0, denied = 0, before_failed: failed = 0 }: Tallies): Point["before"] {
  return { allowed, denied, failed };
}

function afterCounts({ succeeded = 0, failed = 0, gave_up = 0, copies = 0 }: Tallies): Point["after"] {
  return { succeeded, failed, gave_up, copies };
}

function beforeTotals(tallies: Tallies): StatsView["before"] {
  const counts = beforeCounts(tallies);
  return { ...counts, calls: counts.allowed + counts.denied + counts.failed, latency_ms: latencyOf(tallies, "before") };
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
  backlog: Backlog,
  handler: Handler,
  tallies: Tallies,
  now: number,
): Omit<HandlerStats, "warnings"> {
  const traffic = backlog.traffic(handler.key);
  const both = conditionOf(traffic, "both");
  const after = afterCounts(tallies);
  const misconfigured = misconfiguredTypes(backlog, handler, now).length > 0;
  const { down, slowedUntil = 0 } = traffic;
  return {
    id: handler.id,
    ...conditionView(handler, both, misconfigured),
    open_deliveries: backlog.schedule.openCount(handler.key),
    held_back_since: down ? isoTime(down.since) : null,
    slowed_until: slowedUntil > now ? isoTime(slowedUntil) : null,
    last_success_at: both.lastSuccessAt === undefined ? null : isoTime(both.lastSuccessAt),
    after: {
      ...after,
      attempts: after.succeeded + after.failed,
      latency_ms: latencyOf(tallies, "after"),
      ...conditionView(handler, conditionOf(traffic, "after")),
    },
    before: { ...beforeTotals(tallies), ...conditionView(handler, conditionOf(traffic, "before"), misconfigured) },
  };
}

function oldestOverdue(backlog: Backlog, now: number): StatsView["oldest_overdue"] {
  const overdue = backlog.config.current.handlers.flatMap(({ id, key, enabled }) => {
    const leased = leasedSeqs(backlog.traffic(key));
    const slots = enabled ? backlog.schedule.due(key, ["fresh", "retry", "replay"], now, 1, leased) : [];
    return slots.map((slot) => ({ ...slot, handler: id }));
  });
  const [oldest] = overdue.sort((a, b) => a.dueAt - b.dueAt);
  const event = oldest && backlog.held.states([oldest.seq]).get(oldest.seq);
  return event ? { event_id: event.id, seq: event.seq, handler: oldest.handler, due_at: isoTime(oldest.dueAt) } : null;
}

function readWarnings(backlog: Backlog, now: number): Warnings {
  const { hasCalls, of } = readTypeUse(backlog.counts, now);
  return warningsOf(backlog.config.current, {
    hasCalls: hasCalls || remembersCalls(backlog.storage),
    of,
    misconfiguredTypes: (handler) => misconfiguredTypes(backlog, handler, now),
  });
}

/** With `handlerId`, the series counts that handler alone. */
export function readStats(instance: AppInstance, window: keyof typeof WINDOWS, handlerId?: string): StatsView {
  const { handlers } = instance.state.config.current;
  const only = handlerId === undefined ? undefined : findHandler(handlers, handlerId).key;
  const storage = readStorage(instance);
  return instance.transact((backlog, now) => {
    const { spanMs, points } = WINDOWS[window];
    const since = now - (now % spanMs) - (points - 1) * spanMs;
    const buckets = backlog.counts.read(spanMs, since);
    const byHandler = Map.groupBy(buckets, ({ handler }) => handler);
    const byStart = Map.groupBy(buckets, ({ start }) => start);
    const series = Array.from({ length: points }, (_, index): Point => {
      const start = since + index * spanMs;
      const all = byStart.get(start) ?? [];
      const ofHandlers = sum(all.filter(({ handler }) => (only ? handler === only : handler !== WHOLE_CALLS)));
      const operations = beforeCounts(sum(all.filter(({ handler }) => handler === WHOLE_CALLS)));
      return { start: isoTime(start), after: afterCounts(ofHandlers), before: beforeCounts(ofHandlers), operations };
    });
    const warnings = readWarnings(backlog, now);
    return {
      window,
      warnings: warnings.all,
      before: beforeTotals(sum(byHandler.get(WHOLE_CALLS))),
      backlog: { open_deliveries: backlog.schedule.openTotal, bytes: backlogBytes(backlog) },
      oldest_overdue: oldestOverdue(backlog, now),
      handlers: handlers.map((handler) => ({
        ...handlerStats(backlog, handler, sum(byHandler.get(handler.key)), now),
        warnings: warnings.byHandler.get(handler.id) ?? [],
      })),
      series,
      storage,
    };
  });
}

/** For the health check: that the object's storage opens. */
export function ping({ state }: AppInstance): boolean {
  return state.storage.created;
}
