import { sendsMail } from "../../config/app-config.ts";
import type { EventDetailView } from "../../model/admin/event-views.ts";
import type { Trigger } from "../../model/delivery/stored-event.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Alert, Card, Empty, Heading, type Html, Live, Table } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { formatDuration, formatTime } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Json, Status, Time } from "../ui/values.tsx";

const REFRESH_SECONDS = 3;
const ATTEMPTS_SHOWN = 200;
const TRIGGER_NAMES: Record<Trigger, string> = {
  auto: "automatic",
  copy: "a copy, sent because another handler was retried",
  manual: "redelivery",
  replay: "replay",
};

interface DeliveryProps {
  c: PageContext;
  delivery: EventDetailView["deliveries"][number];
  erased?: boolean;
  isMail: boolean;
}

function DeliveryRow({ c, delivery, erased, isMail }: DeliveryProps): Html {
  const { handler, status, next_attempt_at, cause } = delivery;
  const action = (name: string): string => pagePath(c, "events", param(c, "id"), name);
  return (
    <tr>
      <td>
        <a class="name" href={pagePath(c, "handlers", handler)}>
          {handler}
        </a>
        {cause && <small>Ended by the service: {cause}</small>}
        {next_attempt_at && (
          <small>
            Next attempt due <Time at={next_attempt_at} />
          </small>
        )}
      </td>
      <td>
        <Status of={status} />
      </td>
      <td>
        {c.var.viewer.canManage && (
          <div class="row">
            {status !== "paused" && !erased && (
              <Action
                to={action("redeliver")}
                fields={{ handler }}
                label={`Redeliver to ${handler}`}
                confirm={isMail ? "This sends the person a new mail. Send it?" : undefined}
              >
                Redeliver
              </Action>
            )}
            {(status === "pending" || status === "paused") && (
              <Action
                to={action("cancel")}
                fields={{ handler }}
                look="danger"
                label={`Cancel the delivery to ${handler}`}
                confirm={`Stop trying to deliver this event to ${handler}?`}
              >
                Cancel
              </Action>
            )}
          </div>
        )}
      </td>
    </tr>
  );
}

function AttemptItem({ attempt }: { attempt: EventDetailView["attempts"][number] }): Html {
  const { handler, number, trigger, started_at, duration_ms, status_code, error, response_body } = attempt;
  return (
    <li class={error === null ? "good" : "bad"}>
      <div>
        <div class="spread">
          <span>
            <span class="name">{handler}</span>{" "}
            <span class="toned">{error ?? `answered with status ${status_code}`}</span>
          </span>
          <small>
            <time datetime={started_at}>{formatTime(started_at)}</time>
          </small>
        </div>
        <small>
          Attempt {number} · {TRIGGER_NAMES[trigger]} · {formatDuration(duration_ms)}
        </small>
      </div>
      {response_body && <pre>{response_body}</pre>}
    </li>
  );
}

async function show(c: PageContext): Promise<Response> {
  const [event, config] = await Promise.all([
    c.var.api.get<EventDetailView>(apiPath(c, "events", param(c, "id"))),
    readConfig(c),
  ]);
  const mailers = config.handlers.filter(sendsMail).map(({ id }) => id);
  const { attempts } = event;
  const timeline = <a href={withQuery(pagePath(c, "search"), { q: event.id })}>Its person's timeline</a>;
  const namesSomeone =
    ["user", "identity", "identity_id", "email"].some((key) => event.payload[key]) || Boolean(event.context.user_id);
  const shown =
    attempts.length > ATTEMPTS_SHOWN ? `The newest ${ATTEMPTS_SHOWN} of ${attempts.length}` : "Newest first";
  const about = `#${event.seq} · ${event.id} · accepted ${formatTime(event.accepted_at)}`;
  return render(
    c,
    { title: event.type, tab: "Events" },
    <Live seconds={REFRESH_SECONDS}>
      <Heading title={event.type} about={about} actions={<Status of={event.status} />} />
      {event.erased && (
        <Alert tone="idle" title="Erased">
          Its person was erased, so it has no payload and is never sent again.
        </Alert>
      )}
      <div class="columns">
        <div class="stack">
          <Card flush>
            <Table columns={["Handler", "Delivery", ""]} stacked>
              {event.deliveries.map((delivery) => (
                <DeliveryRow
                  c={c}
                  delivery={delivery}
                  erased={event.erased}
                  isMail={mailers.includes(delivery.handler)}
                />
              ))}
            </Table>
          </Card>
          <Card title="Attempts" about={shown}>
            {attempts.length === 0 ? (
              <Empty title="No attempt yet">Each one shows here with the handler's answer.</Empty>
            ) : (
              <ol class="timeline">
                {attempts
                  .slice(-ATTEMPTS_SHOWN)
                  .reverse()
                  .map((attempt) => (
                    <AttemptItem attempt={attempt} />
                  ))}
              </ol>
            )}
          </Card>
        </div>
        <div class="stack">
          <Card title="Payload" actions={namesSomeone && timeline}>
            <Json of={event.payload} />
          </Card>
          <Card title="Context">
            <Json of={event.context} />
          </Card>
        </div>
      </div>
    </Live>,
  );
}

async function act(c: PageContext, action: string, done: string): Promise<Response> {
  const id = param(c, "id");
  const handler = c.var.form.get("handler");
  await c.var.api.call("POST", apiPath(c, "events", id, action), { body: { handler } });
  return redirectWithNotice(c, pagePath(c, "events", id), `${done} ${handler}.`);
}

export function addEventPage(pages: Pages): void {
  const path = "/admin/apps/:app/events/:id";
  pages.get(path, show);
  pages.post(`${path}/redeliver`, (c) => act(c, "redeliver", "One more attempt is on its way to"));
  pages.post(`${path}/cancel`, (c) => act(c, "cancel", "Nothing more of this event will be sent to"));
}
