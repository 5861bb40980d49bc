/** The search box. An id's form does not say what it names, so each kind is tried. */
import type { DecisionView } from "../../model/admin/decision-views.ts";
import type { EventView } from "../../model/admin/event-views.ts";
import type { UserView } from "../../model/admin/people-views.ts";
import { type Reason, ServiceError } from "../../model/errors.ts";
import { eventNotFound, seqOfEventId } from "../../model/events/event-id.ts";
import { pastedAddress } from "../../model/people/addresses.ts";
import type { PageContext, Pages, Query } from "../context.ts";
import { readDecisions } from "../decisions/rows.tsx";
import { readEvents } from "../events/rows.tsx";
import { visibleText } from "../request/forms.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Card, Empty, Heading, LinkButton } from "../ui/blocks.tsx";
import { render } from "../ui/layout.tsx";

/** Gives the page that the text leads to, if it names something of this kind. */
type Lookup = (c: PageContext, text: string) => Promise<string | undefined>;

const MISSING: Reason[] = ["EventNotFound", "DecisionNotFound", "InvalidInput"];

function timeline(c: PageContext, query: Query): string {
  return withQuery(pagePath(c, "people"), query);
}

function timelineWith(
  c: PageContext,
  found: string,
  person?: string | null,
  email?: string | null,
): string | undefined {
  if (person) return timeline(c, { person, found });
  return email ? timeline(c, { email, found }) : undefined;
}

function pageOfDecision(c: PageContext, { id, user_id, email }: DecisionView): string {
  return timelineWith(c, id, user_id, email) ?? pagePath(c, "decisions", id);
}

function pageOfEvent(c: PageContext, { id, person, email }: EventView): string {
  return timelineWith(c, id, person, email) ?? pagePath(c, "events", id);
}

/** Text that the API refuses as an id of one kind may still be of another. */
function unlessMissing(error: unknown): undefined {
  if (error instanceof ServiceError && MISSING.includes(error.reason)) return undefined;
  throw error;
}

const byEventId: Lookup = async (c, text) => {
  const id = text.toLowerCase();
  if (seqOfEventId(id) === undefined) return undefined;
  const event = await c.var.api.get<EventView>(apiPath(c, "events", id)).catch(unlessMissing);
  if (event) {
    // Only a list says who is behind an identity.
    const [listed] = (await readEvents(c, { order: "asc", after_seq: event.seq - 1, limit: 1 })).events;
    return pageOfEvent(c, listed?.id === id ? listed : event);
  }
  const decision = await c.var.api.get<DecisionView>(apiPath(c, "decisions", id));
  return pageOfDecision(c, decision);
};

const byAddress: Lookup = async (c, text) => {
  const email = pastedAddress(text);
  if (!email.includes("@")) return undefined;
  const query = { email, limit: 1 };
  const [{ events }, { decisions }] = await Promise.all([readEvents(c, query), readDecisions(c, query)]);
  return events.length + decisions.length > 0 ? timeline(c, { email }) : undefined;
};

const byUserId: Lookup = async (c, person) => {
  const { events, decisions, erasure } = await c.var.api.get<UserView>(apiPath(c, "users", person));
  return events + decisions > 0 || erasure ? timeline(c, { person }) : undefined;
};

const byRequestId: Lookup = async (c, request_id) => {
  const [decision] = (await readDecisions(c, { request_id, limit: 1 })).decisions;
  if (decision) return pageOfDecision(c, decision);
  const [event] = (await readEvents(c, { request_id, limit: 1 })).events;
  return event && pageOfEvent(c, event);
};

async function search(c: PageContext): Promise<Response> {
  const given = c.req.query("q") ?? "";
  const cleaned = visibleText(given).replace(/^["'`“](.+)["'`”]$/, "$1");
  for (const text of new Set([cleaned, given].filter((text) => text.trim()))) {
    for (const lookup of [byEventId, byAddress, byUserId, byRequestId]) {
      const page = await lookup(c, text).catch(unlessMissing);
      if (page) return c.redirect(page);
    }
  }
  const older = withQuery(pagePath(c, "events"), { request_id: cleaned });
  return render(
    c,
    { title: "Search", search: cleaned },
    <>
      <Heading title="Search" about={cleaned} />
      <Card flush>
        <Empty
          title="Nothing found"
          actions={
            cleaned &&
            !cleaned.includes("@") && <LinkButton href={older}>Search older events for this request id</LinkButton>
          }
        >
          No stored event or decision has this as its address, user id or id, and no recent one as its request id. Give
          the whole value. An event is stored only if a handler subscribes to it.
        </Empty>
      </Card>
    </>,
  );
}

/** Straight to an event's own page, for links from other tools. */
async function findEvent(c: PageContext): Promise<Response> {
  const id = c.req.query("id")?.trim().toLowerCase() ?? "";
  if (seqOfEventId(id) === undefined) throw eventNotFound();
  const event = await c.var.api.get<EventView>(apiPath(c, "events", id));
  return c.redirect(pagePath(c, "events", event.id));
}

export function addSearch(pages: Pages): void {
  pages.get("/admin/apps/:app/search", search);
  pages.get("/admin/apps/:app/find-event", findEvent);
}
