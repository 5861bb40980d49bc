import type { AppDocument } from "../../config/app-config.ts";
import type { ReplayView } from "../../model/admin/replay-views.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import type { ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, param, queryOf } from "../context.ts";
import { FailedEvents, readFailedEvents, stillFailed } from "../events/failed.tsx";
import { FilterChips, FilterFields } from "../events/filter.tsx";
import { readConfig, readStats } from "../request/api-client.ts";
import { submit } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Alert, Card, Empty, Heading, type Html, LinkButton, Live, Table } from "../ui/blocks.tsx";
import { Action, Field, Form, type FormState, Submit } from "../ui/fields.tsx";
import { formatCount, plural } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Status, Time } from "../ui/values.tsx";
import { askOrStart } from "./confirm-page.tsx";

const USUAL_RECIPIENTS = "Recipients that have not accepted it";

function ReplayRow({ c, replay }: { c: PageContext; replay: ReplayView }): Html {
  const { id, status, scheduled, skipped, progress, filter, handler, created_at } = replay;
  return (
    <tr>
      <td>
        <FilterChips of={filter} />
        <small>
          <Time at={created_at} /> · to {handler ?? "recipients that have not accepted them"}
        </small>
        {replay.waiting_on && <small class="warn toned">Waiting: {replay.waiting_on}</small>}
      </td>
      <td>
        <Status of={status} />
      </td>
      <td>
        <progress value={progress} aria-label="Progress" />
        <small>
          {plural(scheduled, "delivery", "deliveries")} opened{skipped > 0 && `, ${plural(skipped, "event")} skipped`}
        </small>
      </td>
      <td>
        {status === "running" && c.var.viewer.canManage && (
          <div class="row">
            <Action to={pagePath(c, "replays", id, "cancel")} look="danger">
              Stop
            </Action>
          </div>
        )}
      </td>
    </tr>
  );
}

/** A replay is complete once its deliveries are opened, so this says how far their sending has come. */
function Backlog({ c, stats }: { c: PageContext; stats: StatsView }): Html {
  const waiting = stats.handlers.filter(({ open_deliveries }) => open_deliveries > 0);
  if (waiting.length === 0) return <Alert tone="idle">No delivery is waiting to be sent.</Alert>;
  const link = (
    <LinkButton href={withQuery(pagePath(c, "events"), { status: "pending" })}>See pending events</LinkButton>
  );
  const title = `${plural(stats.backlog.open_deliveries, "delivery", "deliveries")} still to go, live traffic included`;
  return (
    <Alert tone="busy" title={title} actions={link}>
      {waiting
        .map(({ id, open_deliveries, health }) => `${formatCount(open_deliveries)} to ${id} (${health})`)
        .join(", ")}
    </Alert>
  );
}

function NewReplay({ c, config, ...state }: FormState & { c: PageContext; config: AppDocument }): Html {
  const handlers = config.handlers.map(({ id }) => [id, `${id}, even if it has accepted it`] as const);
  return (
    <Card title="New replay" about="It covers the events stored so far, and goes out behind live traffic.">
      <Form action={pagePath(c, "replays")} {...state}>
        <div class="filters">
          <FilterFields config={config} values={state.values} />
        </div>
        <Field name="to" label="Send each event to" options={[["", USUAL_RECIPIENTS], ...handlers]} />
        <Submit>Count what it would send</Submit>
      </Form>
    </Card>
  );
}

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const { api, viewer, form } = c.var;
  // In the order in which work moves, so that the page cannot stop refreshing on a state that is behind.
  const [config, { replays }] = await Promise.all([
    readConfig(c),
    api.get<{ replays: ReplayView[] }>(apiPath(c, "replays")),
  ]);
  const stats = await readStats(c, { window: "1h" });
  const values = refusal ? form : queryOf(c);
  const running = replays.some(({ status }) => status === "running");
  const failed = !running && (
    <FailedEvents
      c={c}
      config={config}
      failed={stillFailed(await readFailedEvents(c, apiPath(c, "events")), config.handlers)}
      recent={false}
    />
  );
  const newReplay = viewer.canManage && <NewReplay c={c} config={config} values={values} refusal={refusal} />;
  const formFirst = values.size > 0;
  return render(
    c,
    { title: "Replays", tab: "Replays", status: refusal?.status },
    <>
      <Heading title="Replays" about="Send stored events again, with a fresh retry schedule." />
      {formFirst && newReplay}
      <Live seconds={running ? 1 : stats.backlog.open_deliveries > 0 ? 2 : undefined}>
        {failed}
        {replays.length > 0 && <Backlog c={c} stats={stats} />}
        <Card flush>
          {replays.length === 0 ? (
            <Empty title="No replays yet">Start one after an outage, or to fill a new handler with past events.</Empty>
          ) : (
            <Table columns={["Events", "Status", "Progress", ""]} stacked>
              {replays.map((replay) => (
                <ReplayRow c={c} replay={replay} />
              ))}
            </Table>
          )}
        </Card>
      </Live>
      {!formFirst && newReplay}
    </>,
  );
}

export function addReplaysPage(pages: Pages): void {
  const path = "/admin/apps/:app/replays";
  pages.get(path, (c) => show(c));
  pages.post(path, submit(askOrStart, show));
  pages.post(`${path}/:id/cancel`, async (c) => {
    await c.var.api.call("DELETE", apiPath(c, "replays", param(c, "id")));
    return redirectWithNotice(c, pagePath(c, "replays"), "Stopped. The deliveries it has opened go on.");
  });
}
