/** Says how much a replay would send, and starts it only when that is confirmed. */
import type { ReplayPreview } from "../../model/admin/replay-views.ts";
import type { PageContext } from "../context.ts";
import { FilterChips, filterOf } from "../events/filter.tsx";
import { readStats } from "../request/api-client.ts";
import { textOf } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Alert, Card, Heading, LinkButton } from "../ui/blocks.tsx";
import { Check, Form, Hidden } from "../ui/fields.tsx";
import { plural } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";

function replayOf(form: URLSearchParams): object {
  return {
    filter: filterOf(form),
    handler: textOf(form, "to") || null,
    include_cancelled: form.has("include_cancelled"),
    include_secrets: form.has("include_secrets"),
  };
}

async function ask(c: PageContext): Promise<Response> {
  const { api, form } = c.var;
  const [filter, to] = [filterOf(form), textOf(form, "to")];
  const asked = new URLSearchParams({ ...filter, to });
  const preview = await api.call<ReplayPreview>("POST", apiPath(c, "replays", "preview"), { body: replayOf(asked) });
  const { events, deliveries, cancelled, with_secrets, mails, complete } = preview;
  const { handlers } = await readStats(c, { window: "1h" });
  const failing = handlers.filter(({ id, after }) => after.health === "unhealthy" && id === (to || id));
  const count = (number: number, one: string, many?: string): string =>
    `${complete ? "" : "at least "}${plural(number, one, many)}`;
  const nothingAtAll = complete && deliveries + cancelled + with_secrets === 0;
  const title = nothingAtAll ? "Nothing to replay" : `Send ${count(deliveries, "delivery", "deliveries")} again?`;
  return render(
    c,
    { title, tab: "Replays" },
    <>
      <Heading title={title} about="Nothing has been sent yet." />
      {failing.map(({ id }) => (
        <Alert
          tone="warn"
          title={`${id} was failing when it was last tried`}
          actions={<LinkButton href={pagePath(c, "handlers", id, "test")}>Send a test</LinkButton>}
        >
          If it still is, what this replay sends to it will fail again.
        </Alert>
      ))}
      {mails > 0 && (
        <Alert tone="warn" title={`This would mail people again: ${count(mails, "mail")}`}>
          Each is a new mail, also for someone who got the first one.
        </Alert>
      )}
      <Card>
        <dl class="facts">
          <dt>Filter</dt>
          <dd>
            <FilterChips of={filter} />
          </dd>
          <dt>Events</dt>
          <dd>
            {count(events, "event")}
            {!complete && ". Counting stopped there; the replay covers every match."}
          </dd>
          <dt>To</dt>
          <dd>{to ? `${to}, even if it has accepted them` : "Their recipients that have not accepted them"}</dd>
        </dl>
        <Form action={pagePath(c, "replays")} values={asked}>
          <Hidden fields={{ ...filter, to, confirmed: "true" }} />
          {(cancelled > 0 || !complete) && (
            <Check
              name="include_cancelled"
              label={`Also send ${count(cancelled, "cancelled delivery", "cancelled deliveries")}`}
              hint="Someone stopped them on purpose."
            />
          )}
          {(with_secrets > 0 || !complete) && (
            <Check
              name="include_secrets"
              label={`Also send ${count(with_secrets, "delivery", "deliveries")} with a token or a code`}
              hint="Reset mails, magic links and the like. People would get them again, though by now they may have expired."
            />
          )}
          <div class="row">
            {!nothingAtAll && (
              <button type="submit" class="primary">
                Start replay
              </button>
            )}
            <LinkButton href={withQuery(pagePath(c, "replays"), { ...filter, to })}>Change the filter</LinkButton>
          </div>
        </Form>
      </Card>
    </>,
  );
}

export async function askOrStart(c: PageContext): Promise<Response> {
  if (!c.var.form.has("confirmed")) return ask(c);
  await c.var.api.call("POST", apiPath(c, "replays"), { body: replayOf(c.var.form) });
  return redirectWithNotice(c, pagePath(c, "replays"), "The replay has started.");
}
