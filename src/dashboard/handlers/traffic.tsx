/** The figures and charts of both phases, for a whole app or for one handler. */
import type { Child } from "hono/jsx";
import type { HandlerStats, StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import type { Html } from "../ui/blocks.tsx";
import { Chart, type Series } from "../ui/chart.tsx";
import { Figure, Figures } from "../ui/figures.tsx";
import { formatCount, formatDuration, formatShare, plural, sumOf } from "../ui/format.ts";

type Outcomes = Pick<HandlerStats["before"], "allowed" | "denied" | "failed">;

interface BeforeProps {
  c: PageContext;
  title: string;
  counts: Pick<HandlerStats["before"], keyof Outcomes | "calls" | "latency_ms">;
  handler?: string;
}

export function BeforeFigures({ c, title, counts, handler }: BeforeProps): Html {
  const { calls, allowed, denied, failed, latency_ms } = counts;
  // A handler's failure that was skipped is in a decision that was allowed.
  const why = (outcome: string | undefined, count: number, none: string): Child =>
    count === 0 ? none : <a href={withQuery(pagePath(c, "decisions"), { outcome, handler })}>See why</a>;
  return (
    <Figures title={title}>
      <Figure name="Allowed" value={formatCount(allowed)}>
        {calls > 0 ? `${formatShare(allowed, calls)} of ${formatCount(calls)}` : "Nothing was checked"}
      </Figure>
      <Figure name="Denied" value={formatCount(denied)}>
        {why("denied", denied, "None was refused")}
      </Figure>
      <Figure name="Failed" value={formatCount(failed)} bad={failed > 0}>
        {why(handler ? undefined : "failed", failed, "No errors or timeouts")}
      </Figure>
      <Figure name="Latency added" value={latency_ms ? formatDuration(latency_ms.p50) : "–"}>
        {latency_ms ? `Median; p95 is ${formatDuration(latency_ms.p95)}` : "No calls"}
      </Figure>
    </Figures>
  );
}

interface AfterProps {
  series: StatsView["series"];
  /** Whether some that gave up are still not delivered. */
  unmended: boolean;
}

export function AfterFigures({
  series,
  unmended,
  open,
  children,
}: AfterProps & { open: number; children: Child }): Html {
  const succeeded = sumOf(series, ({ after }) => after.succeeded);
  const copies = sumOf(series, ({ after }) => after.copies);
  const failed = sumOf(series, ({ after }) => after.failed);
  const gaveUp = sumOf(series, ({ after }) => after.gave_up);
  return (
    <Figures title="AFTER events">
      <Figure name="Delivered" value={formatCount(succeeded - copies)}>
        {succeeded + failed > 0 ? `${formatShare(succeeded, succeeded + failed)} of attempts` : "No attempts"}
        {copies > 0 && `; plus ${plural(copies, "copy", "copies")}`}
      </Figure>
      <Figure name="Failed attempts" value={formatCount(failed)}>
        Retried until the cutoff
      </Figure>
      <Figure name="Gave up" value={formatCount(gaveUp)} bad={unmended}>
        {gaveUp > 0 && !unmended ? "None is failed any more" : "Reached the cutoff"}
      </Figure>
      <Figure name="Backlog" value={formatCount(open)}>
        {children}
      </Figure>
    </Figures>
  );
}

export function BeforeChart({ title, starts, counts }: { title: string; starts: string[]; counts: Outcomes[] }): Html {
  const series: Series[] = [
    { name: "Allowed", tone: "good", counts: counts.map(({ allowed }) => allowed) },
    { name: "Denied", tone: "warn", counts: counts.map(({ denied }) => denied) },
    { name: "Failed", tone: "bad", counts: counts.map(({ failed }) => failed) },
  ];
  return <Chart title={title} starts={starts} series={series} />;
}

export function AfterChart({ series, unmended }: AfterProps): Html {
  const copies = series.map(({ after }) => after.copies);
  const deliveries: Series[] = [
    { name: "Delivered", tone: "good", counts: series.map(({ after }) => after.succeeded - after.copies) },
    ...(copies.some(Boolean) ? [{ name: "Copies", tone: "busy" as const, counts: copies }] : []),
    { name: "Failed attempts", tone: "warn", counts: series.map(({ after }) => after.failed) },
    { name: "Gave up", tone: unmended ? "bad" : "idle", counts: series.map(({ after }) => after.gave_up) },
  ];
  return <Chart title="AFTER deliveries" starts={series.map(({ start }) => start)} series={deliveries} />;
}
