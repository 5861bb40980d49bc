import type { ActivityView } from "../../api/supabase/activity.ts";
import type { AppDocument } from "../../config/app-config.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { apiPath } from "../request/paths.ts";

/** The stats may miss a call that had nothing to do, but each hook of Supabase is noted. */
export async function hasSeenCall(c: PageContext, config: AppDocument, stats: StatsView): Promise<boolean> {
  if (stats.has_recent_calls || !config.sources?.supabase) return stats.has_recent_calls;
  const { hooks } = await c.var.api.get<ActivityView>(apiPath(c, "sources", "supabase"));
  return hooks.some(({ last_heard_at }) => last_heard_at !== null);
}
