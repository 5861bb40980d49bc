import * as z from "zod";
import { ruleStatsView } from "./rule-views.ts";
import { storageView } from "./storage-views.ts";
import { count, timeView } from "./views.ts";

const latencyView = z.object({ mean: count, p50: count, p95: count, p99: count }).nullable();
const afterCounts = z.object({
  succeeded: count,
  failed: count.describe("Attempts"),
  gave_up: count.describe("Deliveries that failed for good"),
  copies: count.describe(
    "Those of `succeeded` that repeated an event because another handler failed; see `retry.scope`",
  ),
});
const beforeCounts = z.object({ allowed: count, denied: count, failed: count });
const beforeTotals = beforeCounts.extend({ calls: count, latency_ms: latencyView });

const condition = {
  health: z
    .enum(["healthy", "failing", "unhealthy", "misconfigured", "paused", "unused"])
    .describe(
      "`failing` after one failure, `unhealthy` after five in a row, `misconfigured` while its receiver has no function for a blocking type",
    ),
  consecutive_failures: count,
  last_failure: z.object({ at: timeView, error: z.string() }).nullable(),
};

const handlerStatsView = z.object({
  id: z.string(),
  ...condition,
  open_deliveries: count,
  held_back_since: timeView.nullable().describe("Set while the handler gets probes in place of its backlog"),
  slowed_until: timeView.nullable().describe("Set while the `Retry-After` of a 429 or 503 holds all its deliveries"),
  last_success_at: timeView.nullable().describe("To the minute"),
  after: afterCounts.extend({ attempts: count, latency_ms: latencyView, ...condition }),
  before: beforeTotals.extend(condition),
  warnings: z.array(z.string()).describe("Those of the app's `warnings` that concern this handler"),
});

export const windowSchema = z.enum(["1h", "24h", "7d"]);

export const statsView = z.object({
  window: windowSchema,
  warnings: z
    .array(z.string())
    .describe(
      "What the set-up does not do, although it seems to: a blocking type that the caller never asks, an event with " +
        "secret fields that no handler took, a misconfigured receiver, a filter that cannot match. Whatever the window",
    ),
  has_recent_calls: z
    .boolean()
    .describe(
      "Whether an auth service is known to have called in the last 7 days, whatever the window. A call that gives " +
        "no rule or handler anything to do, and has no idempotency key, may be missed",
    ),
  before: beforeTotals.describe("`before()` calls as a whole, where they had a rule to check or a handler to ask"),
  backlog: z.object({ open_deliveries: count, bytes: count }),
  oldest_overdue: z.object({ event_id: z.uuid(), seq: count, handler: z.string(), due_at: timeView }).nullable(),
  handlers: z.array(handlerStatsView),
  rules: z.array(ruleStatsView),
  series: z.array(
    z.object({
      start: timeView,
      after: afterCounts,
      before: beforeCounts.describe("Calls to handlers"),
      operations: beforeCounts.describe("`before()` calls as a whole"),
    }),
  ),
  storage: storageView,
  object_storage: z
    .array(z.object({ what: z.string(), used: count, limit: count }))
    .describe("Each use of the app's Durable Object, in estimated bytes, with its budget. `object_bytes` is the total"),
  background: z
    .array(
      z.object({
        job: z.string(),
        state: z.enum(["failing", "blocked"]),
        since: timeView.nullable(),
        cause: z.string(),
      }),
    )
    .describe("The background work that is not getting on, such as writes to D1, a purge, an erasure or a replay"),
});

export type HandlerStats = z.output<typeof handlerStatsView>;
export type StatsView = z.output<typeof statsView>;

function withRelease2Fields(stats: StatsView): StatsView {
  if (stats.before !== undefined) return stats;
  const none = { allowed: 0, denied: 0, failed: 0 };
  const handlers = stats.handlers.map((handler) => {
    const { health, consecutive_failures, last_failure, before, after } = handler;
    const same = { health, consecutive_failures, last_failure };
    return { ...handler, slowed_until: null, before: { ...before, ...same }, after: { ...after, ...same } };
  });
  const series = stats.series.map((point) => ({ ...point, operations: none }));
  return { ...stats, before: { ...none, calls: 0, latency_ms: null }, handlers, series, storage: [] };
}

/** For some minutes after a deploy, an object on an earlier release may answer without the newer fields. */
export function withStatsDefaults(given: StatsView): StatsView {
  if (given.warnings !== undefined) return given;
  const stats = withRelease2Fields(given);
  const handlers = stats.handlers.map((handler) => ({
    ...handler,
    after: { ...handler.after, copies: 0 },
    warnings: [],
  }));
  const series = stats.series.map((point) => ({ ...point, after: { ...point.after, copies: 0 } }));
  const has_recent_calls = handlers.some(({ last_success_at }) => last_success_at !== null);
  return { ...stats, warnings: [], has_recent_calls, handlers, rules: [], series, object_storage: [], background: [] };
}
