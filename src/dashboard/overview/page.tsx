import type { Child } from "hono/jsx";
import type { HandlerStats, StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext, Pages } from "../context.ts";
import { FailedEvents, readFailedEvents, UnhealthyHandler } from "../events/failed.tsx";
import { NoHandlers } from "../handlers/list-page.tsx";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Card, Heading, type Html, Live, Switch, Table } from "../ui/blocks.tsx";
import { Chart, type Series } from "../ui/chart.tsx";
import { formatCount, formatDuration, formatShare, sumOf } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Status, Time } from "../ui/values.tsx";

const WINDOWS = { "1h": "1 hour", "24h": "24 hours", "7d": "7 days" };
const REFRESH_SECONDS = 10;

function Figure(props: { name: string; value: string; bad?: boolean; children: Child }): Html {
  return (
    <div class="card">
      <dt>{props.name}</dt>
      <dd>
        <b class={props.bad ? "bad toned" : undefined}>{props.value}</b>
        <small>{props.children}</small>
      </dd>
    </div>
  );
}

function Figures({ c, stats: { series, backlog, oldest_overdue } }: { c: PageContext; stats: StatsView }): Html {
  const succeeded = sumOf(series, ({ after }) => after.succeeded);
  const failed = sumOf(series, ({ after }) => after.failed);
  const gaveUp = sumOf(series, ({ after }) => after.gave_up);
  return (
    <dl class="figures">
      <Figure name="Delivered" value={formatCount(succeeded)}>
        {succeeded + failed > 0 ? `${formatShare(succeeded, succeeded + failed)} of attempts` : "No attempts"}
      </Figure>
      <Figure name="Failed attempts" value={formatCount(failed)}>
        Retried until the cutoff
      </Figure>
      <Figure name="Gave up" value={formatCount(gaveUp)} bad={gaveUp > 0}>
        Reached the cutoff
      </Figure>
      <Figure name="Backlog" value={formatCount(backlog.open_deliveries)}>
        {oldest_overdue ? (
          <a href={pagePath(c, "events", oldest_overdue.event_id)}>
            Oldest was due <Time at={oldest_overdue.due_at} />
          </a>
        ) : (
          "Nothing is overdue"
        )}
      </Figure>
    </dl>
  );
}

function Charts({ stats: { series } }: { stats: StatsView }): Html {
  const starts = series.map(({ start }) => start);
  const deliveries: Series[] = [
    { name: "Delivered", tone: "good", counts: series.map(({ after }) => after.succeeded) },
    { name: "Failed attempts", tone: "warn", counts: series.map(({ after }) => after.failed) },
    { name: "Gave up", tone: "bad", counts: series.map(({ after }) => after.gave_up) },
  ];
  const calls: Series[] = [
    { name: "Allowed", tone: "good", counts: series.map(({ before }) => before.allowed) },
    { name: "Denied", tone: "warn", counts: series.map(({ before }) => before.denied) },
    { name: "Failed", tone: "bad", counts: series.map(({ before }) => before.failed) },
  ];
  const after = <Chart title="AFTER deliveries" starts={starts} series={deliveries} />;
  if (!calls.some(({ counts }) => counts.some(Boolean))) return after;
  return (
    <div class="columns">
      {after}
      <Chart title="BEFORE calls" starts={starts} series={calls} />
    </div>
  );
}

function HandlerRow({ c, handler }: { c: PageContext; handler: HandlerStats }): Html {
  const { id, health, before, after, open_deliveries, last_failure } = handler;
  const requests = after.attempts + before.calls;
  const slowest = Math.max(after.latency_ms?.p95 ?? 0, before.latency_ms?.p95 ?? 0);
  return (
    <tr>
      <td>
        <a class="name" href={pagePath(c, "handlers", id)}>
          {id}
        </a>
      </td>
      <td>
        <Status of={health} />
      </td>
      <td class="number wide">{formatCount(requests)}</td>
      <td class="number wide">{formatShare(requests - after.failed - before.failed, requests)}</td>
      <td class="number wide">{slowest > 0 ? formatDuration(slowest) : "–"}</td>
      <td class="number">{formatCount(open_deliveries)}</td>
      <td class="wide muted">
        {last_failure ? (
          <>
            <Time at={last_failure.at} />: {last_failure.error}
          </>
        ) : (
          "None"
        )}
      </td>
    </tr>
  );
}

async function show(c: PageContext): Promise<Response> {
  const [stats, failed] = await Promise.all([
    c.var.api.get<StatsView>(apiPath(c, "stats"), { window: c.req.query("window") }),
    readFailedEvents(c),
  ]);
  const { handlers } = stats;
  const windows = Object.entries(WINDOWS).map(([window, text]): [string, string, boolean] => [
    text,
    withQuery(pagePath(c), { window }),
    window === stats.window,
  ]);
  return render(
    c,
    { title: "Overview", tab: "Overview" },
    <>
      <Heading title="Overview" actions={<Switch label="Period" links={windows} />} />
      <Live seconds={REFRESH_SECONDS}>
        {handlers.map((handler) => handler.health === "unhealthy" && <UnhealthyHandler c={c} handler={handler} />)}
        <FailedEvents c={c} list={failed} handlers={handlers} />
        {handlers.length === 0 ? (
          <NoHandlers c={c} />
        ) : (
          <>
            <Figures c={c} stats={stats} />
            <Charts stats={stats} />
            <Card flush>
              <Table
                columns={[
                  "Handler",
                  "Health",
                  ["Requests", "number wide"],
                  ["Success", "number wide"],
                  ["p95", "number wide"],
                  ["Backlog", "number"],
                  ["Last failure", "wide"],
                ]}
              >
                {handlers.map((handler) => (
                  <HandlerRow c={c} handler={handler} />
                ))}
              </Table>
            </Card>
          </>
        )}
      </Live>
    </>,
  );
}

export function addOverviewPage(pages: Pages): void {
  pages.get("/admin/apps/:app", show);
}
