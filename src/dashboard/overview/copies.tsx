/** Tells of the copies that `retry.scope: "all"` sends to healthy handlers, and switches them off with one press. */
import type { AppDocument } from "../../config/app-config.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext, Pages } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Alert, type Html } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { plural, sumOf } from "../ui/format.ts";

export function Copies({ c, config, stats }: { c: PageContext; config: AppDocument; stats: StatsView }): Html | null {
  const copies = sumOf(stats.series, ({ after }) => after.copies);
  if (copies === 0 || config.retry.scope !== "all") return null;
  const action = c.var.viewer.canManage && (
    <Action to={pagePath(c, "stop-copies")} fields={{ version: config.version }}>
      Retry only the failed handler
    </Action>
  );
  return (
    <Alert
      tone="warn"
      title={`${plural(copies, "copy", "copies")} went to handlers that already had the event`}
      actions={action}
    >
      When one handler fails, each retry also goes to the handlers that accepted the event, because{" "}
      <code>retry.scope</code> is <code>all</code>. A receiver that does not ignore repeats acts on each copy.
    </Alert>
  );
}

export function addCopiesSwitch(pages: Pages): void {
  pages.post("/admin/apps/:app/stop-copies", async (c) => {
    const config = await readConfig(c);
    const body = { ...config, retry: { ...config.retry, scope: "failed" } };
    const { warnings } = await writeConfig(c, "PUT", apiPath(c), body);
    return redirectWithNotice(c, pagePath(c), "A retry now goes only to the handler that failed.", warnings);
  });
}
