/** Who is told when something breaks, and what they were told. */
import type { AppDocument } from "../../config/app-config.ts";
import type { HandlerInput } from "../../config/schema.ts";
import type { EventView } from "../../model/admin/event-views.ts";
import type { ServiceError } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import { ALERTS, ALERTS_PATTERN, describeAlert } from "../../model/events/families/alerts.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import type { PageContext, Pages } from "../context.ts";
import { readEvents } from "../events/rows.tsx";
import { readConfig, readStats, writeConfig } from "../request/api-client.ts";
import { submit, textOf, toForm, visibleText } from "../request/forms.ts";
import { ifReadable } from "../request/lists.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, Empty, Heading, type Html, Table } from "../ui/blocks.tsx";
import { Action, Field, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { Unreadable } from "../ui/lists.tsx";
import { Chips, Status, Time } from "../ui/values.tsx";

const ALERTS_SHOWN = 20;

export function alertHandlers(config: AppDocument): HandlerInput[] {
  return config.handlers.filter((handler) =>
    subscribedTypes(config, handler).some(({ family }) => family === "alerts"),
  );
}

async function readAlerts(c: PageContext): Promise<EventView[]> {
  const lists = await Promise.all(
    ALERTS.map(({ name }) => readEvents(c, { type: name, limit: ALERTS_SHOWN, details: false })),
  );
  return lists
    .flatMap(({ events }) => events)
    .sort((a, b) => b.seq - a.seq)
    .slice(0, ALERTS_SHOWN);
}

function AlertTable({ c, alerts }: { c: PageContext; alerts: EventView[] }): Html {
  if (alerts.length === 0) return <Empty title="No alerts so far">One is stored only if a handler takes it.</Empty>;
  return (
    <Table columns={["Alert", "Delivery"]} stacked>
      {alerts.map(({ id, type, payload, accepted_at, status }) => (
        <tr>
          <td>
            {describeAlert(type, payload)}
            <small>
              <a href={pagePath(c, "events", id)}>{type}</a> · <Time at={accepted_at} />
            </small>
          </td>
          <td>
            <Status of={status} />
          </td>
        </tr>
      ))}
    </Table>
  );
}

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const [config, stats, alerts] = await Promise.all([
    readConfig(c),
    readStats(c, { window: "1h" }),
    ifReadable(readAlerts(c)),
  ]);
  const { canManage } = c.var.viewer;
  const handlers = alertHandlers(config);
  return render(
    c,
    { title: "Alerts", tab: "Alerts", status: refusal?.status },
    <>
      <Heading
        title="Alerts"
        about="Sent when a handler fails, recovers or is disabled, when deliveries give up, and when storage runs low."
      />
      <Card flush>
        {handlers.length === 0 ? (
          <Empty title="Nobody is told">
            Send alerts to a chat channel, or subscribe any handler to <code>{ALERTS_PATTERN}</code>.
          </Empty>
        ) : (
          <Table columns={["Sent to", "Health", "Alerts", ""]} stacked>
            {handlers.map(({ id, url, events }) => (
              <tr>
                <td>
                  <a class="name" href={pagePath(c, "handlers", id)}>
                    {id}
                  </a>
                  <small>{maskUrl(url)}</small>
                </td>
                <td>
                  <Status of={stats.handlers.find((handler) => handler.id === id)?.health ?? "unused"} />
                </td>
                <td>
                  <Chips of={events} />
                </td>
                <td>
                  {canManage && (
                    <div class="row">
                      <Action to={pagePath(c, "handlers", id, "test")} label={`Send a test to ${id}`}>
                        Send a test
                      </Action>
                    </div>
                  )}
                </td>
              </tr>
            ))}
          </Table>
        )}
      </Card>
      {canManage && (
        <Card title="Send alerts to Slack or Mattermost">
          <Form
            action={pagePath(c, "alerts")}
            values={refusal ? c.var.form : toForm({ version: config.version })}
            refusal={refusal}
          >
            <Field
              name="url"
              label="Incoming webhook URL"
              placeholder="https://hooks.slack.com/services/…"
              hint="Make an incoming webhook for the channel there, and paste its URL. It is stored encrypted."
              required
            />
            <Submit>Send alerts there</Submit>
          </Form>
        </Card>
      )}
      <Card flush title="Latest alerts">
        {alerts ? <AlertTable c={c} alerts={alerts} /> : <Unreadable what="alerts" />}
      </Card>
    </>,
  );
}

async function addSlackHandler(c: PageContext): Promise<Response> {
  const taken = new Set((await readConfig(c)).handlers.map(({ id }) => id));
  let id = "slack";
  for (let number = 2; taken.has(id); number++) id = `slack-${number}`;
  const handler = { url: visibleText(textOf(c.var.form, "url")), events: [ALERTS_PATTERN], format: "slack" };
  const { warnings } = await writeConfig(c, "PUT", apiPath(c, "handlers", id), handler);
  return redirectWithNotice(c, pagePath(c, "alerts"), `Added ${id}. Send a test to see it arrive.`, warnings);
}

export function addAlertsPage(pages: Pages): void {
  pages.get("/admin/apps/:app/alerts", (c) => show(c));
  pages.post("/admin/apps/:app/alerts", submit(addSlackHandler, show));
}
