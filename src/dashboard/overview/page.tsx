import type { AppDocument } from "../../config/app-config.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import { occasionOf, typesCovered } from "../../model/rules/occasions.ts";
import { WeakAdminToken } from "../access/weak-token.tsx";
import { alertHandlers } from "../alerts/page.tsx";
import type { PageContext, Pages } from "../context.ts";
import { FailedEvents, isUnmended, readFailedEvents, stillFailed } from "../events/failed.tsx";
import { describe, handlerStates } from "../handlers/state.ts";
import { AfterChart, AfterFigures, BeforeChart, BeforeFigures } from "../handlers/traffic.tsx";
import { Trouble } from "../handlers/trouble.tsx";
import { readConfig, readStats } from "../request/api-client.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Alert, Heading, type Html, LinkButton, Live } from "../ui/blocks.tsx";
import { PeriodSwitch } from "../ui/figures.tsx";
import { sumOf } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Time } from "../ui/values.tsx";
import { BackgroundWork } from "./background.tsx";
import { hasSeenCall } from "./calls.ts";
import { addChecklistSwitch, Checklist, hasWork } from "./checklist.tsx";
import { Copies } from "./copies.tsx";
import { HandlerTable } from "./handler-table.tsx";
import { RuleTable } from "./rule-table.tsx";

const REFRESH_SECONDS = 10;

interface TrafficProps {
  c: PageContext;
  config: AppDocument;
  stats: StatsView;
  unmended: boolean;
}

function checksSignUpsButNoLogins(config: AppDocument): boolean {
  const types = [
    ...config.rules.flatMap(({ on }) => typesCovered(config, on)),
    ...config.handlers.flatMap((handler) => describe(config, handler).beforeTypes),
  ];
  const occasions = new Set(types.map(occasionOf));
  return occasions.has("sign_up") && !occasions.has("login");
}

function Traffic({ c, config, stats, unmended }: TrafficProps): Html {
  const { series, backlog, oldest_overdue, handlers } = stats;
  const noun = checksSignUpsButNoLogins(config) ? "Sign-ups" : "Sign-ins";
  const before = <BeforeFigures c={c} title={`${noun} and other operations`} counts={stats.before} />;
  const beforeChart = (
    <BeforeChart
      title={noun}
      starts={series.map(({ start }) => start)}
      counts={series.map(({ operations }) => operations)}
    />
  );
  // Only handlers get AFTER events.
  if (handlers.length === 0) {
    return (
      <>
        {before}
        {beforeChart}
      </>
    );
  }
  return (
    <>
      {before}
      <AfterFigures series={series} unmended={unmended} open={backlog.open_deliveries}>
        {oldest_overdue ? (
          <a href={pagePath(c, "events", oldest_overdue.event_id)}>
            Oldest was due <Time at={oldest_overdue.due_at} />
          </a>
        ) : (
          "Nothing is overdue"
        )}
      </AfterFigures>
      <div class="columns even">
        {beforeChart}
        <AfterChart series={series} unmended={unmended} />
      </div>
    </>
  );
}

function NothingYet({ c }: { c: PageContext }): Html {
  return (
    <div class="spread">
      <p class="muted">
        Until this app has a rule or a handler, every operation is allowed and no event is stored. A handler is a URL
        where your own code runs.
      </p>
      {c.var.viewer.canManage && <LinkButton href={pagePath(c, "new-handler")}>Add handler</LinkButton>}
    </div>
  );
}

/** A handler's own warnings are shown with its other troubles. */
function appWarnings({ warnings, handlers }: StatsView): string[] {
  const ofHandlers = new Set(handlers.flatMap((handler) => handler.warnings));
  return warnings.filter((warning) => !ofHandlers.has(warning));
}

async function show(c: PageContext): Promise<Response> {
  const [config, stats, failedEvents] = await Promise.all([
    readConfig(c),
    readStats(c, { window: c.req.query("window") }),
    readFailedEvents(c, apiPath(c, "events")),
  ]);
  const seenCall = await hasSeenCall(c, config, stats);
  const handlers = handlerStates(config, stats);
  const failed = stillFailed(failedEvents, handlers);
  const gaveUp = sumOf(stats.series, ({ after }) => after.gave_up);
  return render(
    c,
    { title: "Overview", tab: "Overview" },
    <>
      <Heading
        title="Overview"
        actions={hasWork(config) && <PeriodSwitch path={pagePath(c)} current={stats.window} />}
      />
      <Live seconds={REFRESH_SECONDS}>
        <Trouble c={c} handlers={handlers} from="overview" />
        {appWarnings(stats).map((warning) => (
          <Alert tone="warn">{warning}</Alert>
        ))}
        <BackgroundWork stats={stats} />
        <FailedEvents c={c} config={config} failed={failed} recent={gaveUp > 0} />
        <Copies c={c} config={config} stats={stats} />
        <Checklist c={c} config={config} seenCall={seenCall} />
        {hasWork(config) ? (
          <Traffic c={c} config={config} stats={stats} unmended={isUnmended(gaveUp, failed)} />
        ) : (
          <NothingYet c={c} />
        )}
        {stats.rules.length > 0 && <RuleTable c={c} config={config} stats={stats} />}
        {handlers.length > 0 && <HandlerTable c={c} handlers={handlers} />}
        {handlers.length > 0 && !alertHandlers(config).some(({ enabled }) => enabled) && (
          <p class="muted">
            Nobody is told when a handler fails. <a href={pagePath(c, "alerts")}>Set up alerts</a>
          </p>
        )}
      </Live>
      <WeakAdminToken c={c} />
    </>,
  );
}

export function addOverviewPage(pages: Pages): void {
  pages.get("/admin/apps/:app", show);
  addChecklistSwitch(pages);
}
