/** What the object can tell about an app and its handlers. */
import type { Handler } from "../../config/app-config.ts";
import type { HandlerStats, StatsView } from "../../model/admin/stats-views.ts";
import { isUnhealthy, leasedSeqs } from "../../model/delivery/traffic.ts";
import { isoTime } from "../../model/values/time.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";
import { addCounts, type Bucket, type Counts, latencyOf, WINDOWS, type Window } from "./counts.ts";

function sum(buckets: readonly Bucket[] = []): Counts {
  return buckets.reduce((total, { counts }) => addCounts(total, counts), {});
}

function healthOf(backlog: Backlog, { key, enabled }: Handler): HandlerStats["health"] {
  const traffic = backlog.traffic(key);
  if (!enabled) return "paused";
  if (isUnhealthy(traffic)) return "unhealthy";
  if (traffic.failures + traffic.beforeFailures > 0) return "failing";
  return traffic.lastSuccessAt === undefined ? "unused" : "healthy";
}

function handlerStats(backlog: Backlog, handler: Handler, counts: Counts): HandlerStats {
  const traffic = backlog.traffic(handler.key);
  const { succeeded = 0, failed = 0, gave_up = 0, allowed = 0, denied = 0, before_failed = 0 } = counts;
  return {
    id: handler.id,
    health: healthOf(backlog, handler),
    open_deliveries: backlog.schedule.openCount(handler.key),
    consecutive_failures: Math.max(traffic.failures, traffic.beforeFailures),
    held_back_since: traffic.down ? isoTime(traffic.down.since) : null,
    last_success_at: traffic.lastSuccessAt === undefined ? null : isoTime(traffic.lastSuccessAt),
    last_failure: traffic.lastFailure
      ? { at: isoTime(traffic.lastFailure.at), error: traffic.lastFailure.error }
      : null,
    after: { attempts: succeeded + failed, succeeded, failed, gave_up, latency_ms: latencyOf(counts, "after") },
    before: {
      calls: allowed + denied + before_failed,
      allowed,
      denied,
      failed: before_failed,
      latency_ms: latencyOf(counts, "before"),
    },
  };
}

function oldestOverdue(backlog: Backlog, now: number): StatsView["oldest_overdue"] {
  const overdue = backlog.config.current.handlers.flatMap(({ id, key, enabled }) => {
    const slots = enabled
      ? backlog.schedule.due(key, ["fresh", "retry", "replay"], now, 1, leasedSeqs(backlog.traffic(key)))
      : [];
    return slots.map((slot) => ({ ...slot, handler: id }));
  });
  const [oldest] = overdue.sort((a, b) => a.dueAt - b.dueAt);
  const event = oldest && backlog.held.states([oldest.seq]).get(oldest.seq);
  return event ? { event_id: event.id, seq: event.seq, handler: oldest.handler, due_at: isoTime(oldest.dueAt) } : null;
}

export function readStats(instance: AppInstance, window: Window): StatsView {
  return instance.transact((backlog, now) => {
    const { spanMs, buckets: count } = WINDOWS[window];
    const since = now - (now % spanMs) - (count - 1) * spanMs;
    const buckets = backlog.stats.read(spanMs, since);
    const byHandler = Map.groupBy(buckets, ({ handler }) => handler);
    const byStart = Map.groupBy(buckets, ({ start }) => start);
    const series = Array.from({ length: count }, (_, index) => {
      const start = since + index * spanMs;
      const {
        succeeded = 0,
        failed = 0,
        gave_up = 0,
        allowed = 0,
        denied = 0,
        before_failed = 0,
      } = sum(byStart.get(start));
      return {
        start: isoTime(start),
        after: { succeeded, failed, gave_up },
        before: { allowed, denied, failed: before_failed },
      };
    });
    return {
      window,
      backlog: { open_deliveries: backlog.schedule.openTotal, bytes: backlog.storage.bytes },
      oldest_overdue: oldestOverdue(backlog, now),
      handlers: backlog.config.current.handlers.map((handler) =>
        handlerStats(backlog, handler, sum(byHandler.get(handler.key))),
      ),
      series,
    };
  });
}

/** For the health check: that the object's storage opens. */
export function ping({ state }: AppInstance): boolean {
  return state.storage.created;
}
