/** The large numbers at the top of a page, and the choice of the period that they cover. */
import type { Child } from "hono/jsx";
import type { StatsView } from "../../model/admin/stats-views.ts";
import { withQuery } from "../request/paths.ts";
import { type Html, Switch } from "./blocks.tsx";

const PERIODS: Record<StatsView["window"], string> = { "1h": "1 hour", "24h": "24 hours", "7d": "7 days" };

export function Figure(props: { name: string; value: string; bad?: boolean; children: Child }): Html {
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

export function Figures({ title, children }: { title: string; children: Child }): Html {
  return (
    <section class="group" aria-label={title}>
      <h2>{title}</h2>
      <dl class="figures">{children}</dl>
    </section>
  );
}

export function PeriodSwitch({ path, current }: { path: string; current: StatsView["window"] }): Html {
  const links = Object.entries(PERIODS).map(([window, text]): [string, string, boolean] => [
    text,
    withQuery(path, { window }),
    window === current,
  ]);
  return <Switch label="Period" links={links} />;
}
