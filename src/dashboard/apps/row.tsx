/** One app in the list of apps. */
import type { AppDocument } from "../../config/app-config.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { isUnmended, readFailedEvents, stillFailed } from "../events/failed.tsx";
import { handlerStates } from "../handlers/state.ts";
import { appPage } from "../request/paths.ts";
import type { Html } from "../ui/blocks.tsx";
import { formatCount, plural, sumOf } from "../ui/format.ts";
import { Status, Time } from "../ui/values.tsx";

const WORST_FIRST = ["unhealthy", "misconfigured", "failing", "unchecked", "healthy", "paused"] as const;

export interface ListedApp {
  id: string;
  created_at: string;
}

function describeContents({ rules, handlers }: StatsView): string {
  const counts = Object.entries({ rule: rules.length, handler: handlers.length }).filter(([, count]) => count > 0);
  return counts.map(([noun, count]) => plural(count, noun)).join(", ") || "Not set up yet";
}

export async function appRow(c: PageContext, { id, created_at }: ListedApp): Promise<Html> {
  const path = `/v1/apps/${id}`;
  const reading = Promise.all([c.var.api.get<AppDocument>(path), c.var.api.get<StatsView>(`${path}/stats`)]);
  const [config, stats] = await reading.catch(() => []);
  const handlers = config && stats ? handlerStates(config, stats) : [];
  const health =
    WORST_FIRST.find((wanted) => handlers.some(({ status }) => status === wanted)) ??
    (stats?.before.calls ? "healthy" : "unused");
  const gaveUp = sumOf(handlers, ({ stats }) => stats.after.gave_up);
  const failed = gaveUp > 0 ? stillFailed(await readFailedEvents(c, `${path}/events`), handlers) : undefined;
  return (
    <tr>
      <td>
        <a class="name" href={appPage(id)}>
          {id}
        </a>
        <small>{stats ? describeContents(stats) : "Does not answer"}</small>
      </td>
      <td>{stats && <Status of={health} />}</td>
      <td class="number wide">
        {formatCount(sumOf(handlers, ({ stats }) => stats.after.succeeded - stats.after.copies))}
      </td>
      <td class={`number wide ${isUnmended(gaveUp, failed) ? "bad toned" : ""}`}>{formatCount(gaveUp)}</td>
      <td class="number">{formatCount(stats?.backlog.open_deliveries ?? 0)}</td>
      <td class="number wide muted">
        <Time at={created_at} />
      </td>
    </tr>
  );
}
