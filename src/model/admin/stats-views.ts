import * as z from "zod";
import { count, timeView } from "./views.ts";

const latencyView = z.object({ mean: count, p50: count, p95: count, p99: count }).nullable();
const afterCounts = z.object({ succeeded: count, failed: count, gave_up: count });
const beforeCounts = z.object({ allowed: count, denied: count, failed: count });

const handlerStatsView = z.object({
  id: z.string(),
  health: z.enum(["healthy", "failing", "unhealthy", "paused", "unused"]),
  open_deliveries: count,
  consecutive_failures: count,
  held_back_since: timeView.nullable().describe("Set while the handler gets probes in place of its backlog"),
  last_success_at: timeView.nullable(),
  last_failure: z.object({ at: timeView, error: z.string() }).nullable(),
  after: afterCounts.extend({ attempts: count, latency_ms: latencyView }),
  before: beforeCounts.extend({ calls: count, latency_ms: latencyView }),
});

export const windowSchema = z.enum(["1h", "24h", "7d"]);

export const statsView = z.object({
  window: windowSchema,
  backlog: z.object({ open_deliveries: count, bytes: count }),
  oldest_overdue: z.object({ event_id: z.uuid(), seq: count, handler: z.string(), due_at: timeView }).nullable(),
  handlers: z.array(handlerStatsView),
  series: z.array(z.object({ start: timeView, after: afterCounts, before: beforeCounts })),
});

export type HandlerStats = z.output<typeof handlerStatsView>;
export type StatsView = z.output<typeof statsView>;
