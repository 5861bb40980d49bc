/** The top of a handler's page: its health, figures, charts, and latest attempts and decisions. */
import type { EventView } from "../../model/admin/event-views.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { DecisionTable, readDecisions } from "../decisions/rows.tsx";
import { isUnmended, stillFailed } from "../events/failed.tsx";
import { readEvents } from "../events/rows.tsx";
import { ifReadable } from "../request/lists.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Card, Empty, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { PeriodSwitch } from "../ui/figures.tsx";
import { formatDuration } from "../ui/format.ts";
import { PersonLink, Unreadable } from "../ui/lists.tsx";
import { Status, Time } from "../ui/values.tsx";
import type { HandlerState } from "./state.ts";
import { PauseOrResume } from "./switches.tsx";
import { AfterChart, AfterFigures, BeforeChart, BeforeFigures } from "./traffic.tsx";
import { hasPauseButton, Trouble } from "./trouble.tsx";

const ROWS = 5;
const EVENTS_READ = 20;

type Delivery = EventView["deliveries"][number];
type Attempt = NonNullable<Delivery["last_attempt"]> & { event: EventView; status: Delivery["status"] };

/** In an outage the newest events wait untried, and the attempts are at those that have waited longest. */
async function readAttempts(c: PageContext, handler: string): Promise<Attempt[]> {
  const query = { handler, limit: EVENTS_READ };
  const lists = await Promise.all([readEvents(c, query), readEvents(c, { ...query, status: "pending", order: "asc" })]);
  const events = new Map(lists.flatMap((list) => list.events).map((event) => [event.id, event]));
  const attempts = [...events.values()].flatMap((event) => {
    const delivery = event.deliveries.find((candidate) => candidate.handler === handler);
    return delivery?.last_attempt ? [{ ...delivery.last_attempt, event, status: delivery.status }] : [];
  });
  return attempts.sort((a, b) => b.started_at.localeCompare(a.started_at)).slice(0, ROWS);
}

function AttemptTable({ c, attempts }: { c: PageContext; attempts: Attempt[] }): Html {
  if (attempts.length === 0) return <Empty title="No attempt yet" />;
  return (
    <Table columns={["Event", "Delivery", "Person", "Answer"]} stacked>
      {attempts.map(({ event, status, started_at, duration_ms, status_code, error }) => (
        <tr>
          <td>
            <a class="name" href={pagePath(c, "events", event.id)}>
              {event.type}
            </a>
            <small>
              #{event.seq} · <Time at={started_at} /> · {formatDuration(duration_ms)}
            </small>
          </td>
          <td>
            <Status of={status} />
          </td>
          <td>
            <PersonLink c={c} user={event.person} email={event.email} />
          </td>
          <td class={error ? "bad toned" : "muted"}>{error ?? `answered with status ${status_code}`}</td>
        </tr>
      ))}
    </Table>
  );
}

async function beforePart(c: PageContext, { id, stats }: HandlerState, { series }: StatsView): Promise<Html[]> {
  const list = await ifReadable(readDecisions(c, { handler: id, limit: ROWS }));
  const all = <LinkButton href={withQuery(pagePath(c, "decisions"), { handler: id })}>All its decisions</LinkButton>;
  return [
    <BeforeFigures c={c} title="BEFORE events" counts={stats.before} handler={id} />,
    <BeforeChart
      title="BEFORE calls"
      starts={series.map(({ start }) => start)}
      counts={series.map(({ before }) => before)}
    />,
    <Card flush title="Latest decisions" actions={all}>
      {!list && <Unreadable what="decisions" />}
      {list &&
        (list.decisions.length > 0 ? (
          <DecisionTable c={c} decisions={list.decisions} />
        ) : (
          <Empty title="None recorded" />
        ))}
    </Card>,
  ];
}

async function afterPart(c: PageContext, { id, stats }: HandlerState, { series }: StatsView): Promise<Html[]> {
  const [attempts, failed] = await Promise.all([
    ifReadable(readAttempts(c, id)),
    stats.after.gave_up > 0
      ? ifReadable(readEvents(c, { handler: id, status: "failed", limit: EVENTS_READ, details: false }))
      : undefined,
  ]);
  const unmended = isUnmended(stats.after.gave_up, stillFailed(failed, [{ id }]));
  const all = <LinkButton href={withQuery(pagePath(c, "events"), { handler: id })}>All its events</LinkButton>;
  return [
    <AfterFigures series={series} unmended={unmended} open={stats.open_deliveries}>
      Waiting, or being sent
    </AfterFigures>,
    <AfterChart series={series} unmended={unmended} />,
    <Card flush title="Latest attempts" actions={all}>
      {attempts ? <AttemptTable c={c} attempts={attempts} /> : <Unreadable what="events" />}
    </Card>,
  ];
}

/** `stats` has this handler's series. */
export async function activityOf(c: PageContext, handler: HandlerState, stats: StatsView): Promise<Html> {
  const { last_success_at } = handler.stats;
  const parts = await Promise.all([
    handler.beforeTypes.length > 0 && beforePart(c, handler, stats),
    handler.afterTypes.length > 0 && afterPart(c, handler, stats),
  ]);
  return (
    <>
      <Trouble c={c} handlers={[handler]} from="handler" />
      <div class="spread">
        <div class="row">
          <Status of={handler.status} />
          {c.var.viewer.canManage && !hasPauseButton(handler) && (
            <PauseOrResume c={c} handler={handler} from="handler" />
          )}
          {last_success_at && (
            <span class="muted">
              Last success <Time at={last_success_at} />
            </span>
          )}
        </div>
        <PeriodSwitch path={pagePath(c, "handlers", handler.id)} current={stats.window} />
      </div>
      {parts}
    </>
  );
}
