import { type PageContext, type Pages, queryOf } from "../context.ts";
import { connectPath } from "../overview/connect.tsx";
import { readConfig } from "../request/api-client.ts";
import { listOrRefusal } from "../request/lists.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Card, Empty, Heading, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { render } from "../ui/layout.tsx";
import { FilterCard, NoMatch, Pager } from "../ui/lists.tsx";
import { FilterFields, filterOf } from "./filter.tsx";
import { EventRow, readEvents } from "./rows.tsx";

const PAGE_SIZE = 50;

function NoEvents({ c }: { c: PageContext }): Html {
  return (
    <Empty title="No events yet" actions={<LinkButton href={connectPath(c)}>Connect your auth service</LinkButton>}>
      Call <code>after()</code> from your auth service, or <code>POST {apiPath(c, "events")}</code>. An event is stored
      only if a handler subscribes to it.
    </Empty>
  );
}

async function show(c: PageContext): Promise<Response> {
  const values = queryOf(c);
  const filter = filterOf(values);
  const [config, { list, refusal }] = await Promise.all([
    readConfig(c),
    listOrRefusal(readEvents(c, { ...filter, limit: PAGE_SIZE, cursor: values.get("cursor") })),
  ]);
  const filtered = Object.keys(filter).length > 0;
  const path = pagePath(c, "events");
  const actions = list && (
    <>
      <LinkButton href={withQuery(pagePath(c, "events.ndjson"), filter)}>Download NDJSON</LinkButton>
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
      <FilterCard path={path} values={values} refusal={refusal}>
        <FilterFields config={config} values={values} />
      </FilterCard>
      {list && (
        <Card flush>
          {list.events.length > 0 ? (
            <Table columns={["Event", "Status", "Person", "Deliveries, with the last status code"]} stacked>
              {list.events.map((event) => (
                <EventRow c={c} event={event} />
              ))}
            </Table>
          ) : filtered || list.next_cursor ? (
            <NoMatch path={path} noun="event" more={list.next_cursor !== null} />
          ) : (
            <NoEvents c={c} />
          )}
        </Card>
      )}
      <Pager c={c} name="events" filter={filter} next={list?.next_cursor} />
    </>,
  );
}

async function download(c: PageContext): Promise<Response> {
  const values = queryOf(c);
  const query = { ...filterOf(values), cursor: values.get("cursor") };
  const { body, headers } = await c.var.api.send("GET", apiPath(c, "events.ndjson"), { query });
  return new Response(body, { headers: { ...Object.fromEntries(headers), "cache-control": "no-store" } });
}

export function addEventsPage(pages: Pages): void {
  pages.get("/admin/apps/:app/events", show);
  pages.get("/admin/apps/:app/events.ndjson", download);
}
