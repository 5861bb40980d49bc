/** One person's decisions and events, newest first. */
import { sendsMail } from "../../config/app-config.ts";
import type { DecisionList } from "../../model/admin/decision-views.ts";
import type { EventList } from "../../model/admin/event-views.ts";
import { type PageContext, type Pages, queryOf } from "../context.ts";
import { DecisionRow, readDecisions, Unrecorded, WHAT_IS_RECORDED } from "../decisions/rows.tsx";
import { EventRow, readEvents } from "../events/rows.tsx";
import { readConfig } from "../request/api-client.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Alert, Card, Empty, Heading, type Html, LinkButton, Live, Table } from "../ui/blocks.tsx";
import { plural } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { PersonLink } from "../ui/lists.tsx";
import { TONES } from "../ui/values.tsx";
import { readUsers, type User, whoOf } from "./users.ts";

const PAGE_SIZE = 50;
const REFRESH_SECONDS = 2;

function UserRow({ c, user: { id, events, decisions, erasure } }: { c: PageContext; user: User }): Html {
  const erase = withQuery(pagePath(c, "erase"), { person: id });
  return (
    <tr>
      <td>
        <PersonLink c={c} user={id} />
        <small>
          {plural(events, "event")}, {plural(decisions, "decision")}
        </small>
      </td>
      <td>
        {erasure && (
          <span class={`badge status ${TONES[erasure === "refused" ? "failed" : erasure]}`}>Erasure {erasure}</span>
        )}
      </td>
      <td>
        {c.var.viewer.canManage && erasure !== "running" && events + decisions > 0 && (
          <div class="row">
            <a class="button danger" href={erase} aria-label={`Erase ${id}`}>
              Erase…
            </a>
          </div>
        )}
      </td>
    </tr>
  );
}

/** Both share the app's `seq`. The rows stop where either list was cut, so that they have no unseen gap. */
function mergedRows(
  c: PageContext,
  { events, next_cursor }: EventList,
  decided: DecisionList,
  mailers: string[],
): Html[] {
  const found = c.req.query("found");
  const oldest = Math.max(
    (next_cursor && events.at(-1)?.seq) || 0,
    (decided.next_cursor && decided.decisions.at(-1)?.seq) || 0,
  );
  return [...events, ...decided.decisions]
    .filter(({ seq }) => seq >= oldest)
    .sort((a, b) => b.seq - a.seq)
    .map((item) =>
      "steps" in item ? (
        <DecisionRow c={c} decision={item} marked={item.id === found} />
      ) : (
        <EventRow c={c} event={item} marked={item.id === found} mailers={mailers} />
      ),
    );
}

async function show(c: PageContext): Promise<Response> {
  const who = whoOf(queryOf(c));
  const name = who.person ?? who.email;
  if (!name) return c.redirect(pagePath(c, "search"));
  // The users come first, so that the page cannot stop refreshing on rows from before an erasure ended.
  const { users, more } = await readUsers(c, who);
  const query = { ...who, limit: PAGE_SIZE };
  const [config, events, decisions] = await Promise.all([readConfig(c), readEvents(c, query), readDecisions(c, query)]);
  const rows = mergedRows(
    c,
    events,
    decisions,
    config.handlers.filter(sendsMail).map(({ id }) => id),
  );
  const erasing = users.some(({ erasure }) => erasure === "running");
  const lists = (
    <>
      <LinkButton href={withQuery(pagePath(c, "decisions"), who)}>All decisions</LinkButton>
      <LinkButton href={withQuery(pagePath(c, "events"), who)}>All events</LinkButton>
    </>
  );
  const cut = events.next_cursor !== null || decisions.next_cursor !== null;
  return render(
    c,
    { title: "Person", search: name },
    <Live seconds={erasing ? REFRESH_SECONDS : undefined}>
      <Heading
        title={name}
        about={users.length > 1 && `${more ? "Over " : ""}${users.length} users have had this address.`}
      />
      {erasing && (
        <Alert tone="busy" title="The erasure is running">
          It goes on without this page. An event that is still to be delivered is sent first, or cancelled at its
          cutoff.
        </Alert>
      )}
      {users.some(({ erasure }) => erasure === "refused") && (
        <Alert tone="bad" title="The erasure was refused">
          It was asked for with an address or an identity that belongs to a user. Search for that user, and erase them.
        </Alert>
      )}
      {users.length > 0 && (
        <Card flush>
          <Table columns={["User id", "Erasure", ""]} stacked>
            {users.map((user) => (
              <UserRow c={c} user={user} />
            ))}
          </Table>
        </Card>
      )}
      <Unrecorded of={decisions.unrecorded} />
      <Card
        flush
        title={cut ? `Timeline: the newest ${rows.length}` : "Timeline"}
        about={WHAT_IS_RECORDED[config.before.log]}
        actions={rows.length > 0 && lists}
      >
        {rows.length === 0 ? (
          <Empty title="Nothing is stored">No event or decision names this person.</Empty>
        ) : (
          <Table columns={["Event or decision", "Outcome", "Person", "Handlers"]} stacked>
            {rows}
          </Table>
        )}
      </Card>
    </Live>,
  );
}

export function addTimelinePage(pages: Pages): void {
  pages.get("/admin/apps/:app/people", show);
}
