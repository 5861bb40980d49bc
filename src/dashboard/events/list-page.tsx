import type { EventList, EventView } from "../../model/admin/event-views.ts";
import { ServiceError } from "../../model/errors.ts";
import { eventNotFound, seqOfEventId } from "../../model/events/event-id.ts";
import { isJsonObject } from "../../model/json/json.ts";
import { type PageContext, type Pages, type Query, queryOf } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Card, Empty, Heading, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { Form } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { Status, Time, TONES } from "../ui/values.tsx";
import { FilterFields, filterOf } from "./filter.tsx";

const PAGE_SIZE = 50;
const MAX_EMPTY_PAGES = 10;
const DELIVERIES_SHOWN = 4;

/** Filters that rarely meet can give an empty page that is not the last, so this looks a little further. */
async function findEvents(c: PageContext, filter: Query): Promise<EventList> {
  let list: EventList = { events: [], next_cursor: c.req.query("cursor") ?? "" };
  for (let page = 0; page < MAX_EMPTY_PAGES && list.events.length === 0 && list.next_cursor !== null; page++) {
    const query = { ...filter, order: "desc", limit: PAGE_SIZE, cursor: list.next_cursor };
    list = await c.var.api.get(apiPath(c, "events"), query);
  }
  return list;
}

function EventRow({ c, event }: { c: PageContext; event: EventView }): Html {
  const { id, seq, type, payload, context, status, accepted_at } = event;
  const user = isJsonObject(payload.user) ? payload.user.id : context.user_id;
  const deliveries = event.deliveries.toSorted(
    (a, b) => Number(a.status === "delivered") - Number(b.status === "delivered"),
  );
  return (
    <tr>
      <td>
        <a class="name" href={pagePath(c, "events", id)}>
          {type}
        </a>
        <small>
          #{seq} · <Time at={accepted_at} />
        </small>
      </td>
      <td>
        <Status of={status} />
      </td>
      <td class="wide">
        {typeof user === "string" && (
          <a href={withQuery(pagePath(c, "events"), { user_id: user })}>{user.slice(0, 64)}</a>
        )}
      </td>
      <td class="wide">
        <div class="chips">
          {deliveries.slice(0, DELIVERIES_SHOWN).map(({ handler, status }) => (
            <span class={`badge ${TONES[status]}`}>
              {handler}
              {status !== "delivered" && `: ${status}`}
            </span>
          ))}
          {deliveries.length > DELIVERIES_SHOWN && <small>and {deliveries.length - DELIVERIES_SHOWN} more</small>}
        </div>
      </td>
    </tr>
  );
}

function NoEvents({ c, filtered, more }: { c: PageContext; filtered: boolean; more: boolean }): Html {
  if (more) return <Empty title="No match so far">Older events have not been searched yet.</Empty>;
  return filtered ? (
    <Empty title="No event matches" actions={<LinkButton href={pagePath(c, "events")}>Clear filters</LinkButton>}>
      Try fewer filters, or a longer period.
    </Empty>
  ) : (
    <Empty title="No events yet">
      Call <code>after()</code> from your auth service, or <code>POST {apiPath(c, "events")}</code>. An event is stored
      only if a handler subscribes to it.
    </Empty>
  );
}

async function show(c: PageContext): Promise<Response> {
  const values = queryOf(c);
  const filter = filterOf(values);
  const [config, found] = await Promise.all([readConfig(c), findEvents(c, filter).catch((error: Error) => error)]);
  if (found instanceof Error && !(found instanceof ServiceError)) throw found;
  const [list, refusal] = found instanceof ServiceError ? [undefined, found] : [found, undefined];
  const filtered = Object.keys(filter).length > 0;
  const path = pagePath(c, "events");
  const actions = (
    <>
      <form class="row" action={pagePath(c, "find-event")}>
        <div>
          <input name="id" aria-label="Event id" placeholder="Event id" required />
        </div>
        <button type="submit">Find</button>
      </form>
      {c.var.viewer.canManage && filtered && (
        <LinkButton href={withQuery(pagePath(c, "replays"), filter)} primary>
          Replay these…
        </LinkButton>
      )}
    </>
  );
  return render(
    c,
    { title: "Events", tab: "Events", status: refusal?.status },
    <>
      <Heading title="Events" about="Stored AFTER events, newest first." actions={actions} />
      <Card>
        <Form method="get" action={path} values={values} refusal={refusal}>
          <div class="filters">
            <FilterFields config={config} />
            <button type="submit">Filter</button>
          </div>
        </Form>
      </Card>
      {list && (
        <Card flush>
          {list.events.length === 0 ? (
            <NoEvents c={c} filtered={filtered} more={list.next_cursor !== null} />
          ) : (
            <Table columns={["Event", "Status", ["User", "wide"], ["Deliveries", "wide"]]}>
              {list.events.map((event) => (
                <EventRow c={c} event={event} />
              ))}
            </Table>
          )}
        </Card>
      )}
      <div class="row">
        {values.has("cursor") && <LinkButton href={withQuery(path, filter)}>Newest events</LinkButton>}
        {list?.next_cursor && (
          <LinkButton href={withQuery(path, { ...filter, cursor: list.next_cursor })}>Older events</LinkButton>
        )}
      </div>
    </>,
  );
}

export function addEventsPage(pages: Pages): void {
  pages.get("/admin/apps/:app/events", show);
  pages.get("/admin/apps/:app/find-event", (c) => {
    const id = c.req.query("id")?.trim().toLowerCase() ?? "";
    if (seqOfEventId(id) === undefined) throw eventNotFound();
    return c.redirect(pagePath(c, "events", id));
  });
}
