import type { UserView } from "../../model/admin/people-views.ts";
import { type PageContext, type Pages, queryOf } from "../context.ts";
import { readEvents } from "../events/rows.tsx";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Card, Heading, LinkButton } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { plural } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";

async function ask(c: PageContext): Promise<Response> {
  const person = queryOf(c).get("person");
  if (!person) return c.redirect(pagePath(c, "search"));
  const [{ events, decisions, rules }, newest] = await Promise.all([
    c.var.api.get<UserView>(apiPath(c, "users", person)),
    readEvents(c, { person, limit: 10 }),
  ]);
  const address = newest.events.find((event) => event.person === person && event.email)?.email;
  return render(
    c,
    { title: "Erase a person" },
    <>
      <Heading
        title={`Erase ${person}${address && address !== person ? ` (${address})` : ""}?`}
        about="Nothing has been erased yet. This cannot be undone."
      />
      <Card>
        <p>
          They are erased from <b>{plural(events, "event")}</b> and <b>{plural(decisions, "decision")}</b>, from the
          handlers' stored answers, and from the search by address.
        </p>
        <ul class="points">
          <li>An erased event keeps its id, type and statuses, and is never sent again.</li>
          <li>An event that is still to be delivered is sent first, or cancelled at its cutoff.</li>
          <li>Their account in your auth system stays, and so does what handlers have already received.</li>
          <li>
            An email address that you have written into a rule stays there, and in the history.
            {rules && <b> Theirs is in {rules.join(", ")}.</b>}
          </li>
          <li>Cloudflare's backups hold the data for up to 30 more days.</li>
        </ul>
        <div class="row">
          {c.var.viewer.canManage && (
            <Action to={pagePath(c, "erase")} fields={{ person }} look="danger">
              Erase for good
            </Action>
          )}
          <LinkButton href={withQuery(pagePath(c, "people"), { person })}>Keep</LinkButton>
        </div>
      </Card>
    </>,
  );
}

async function erase(c: PageContext): Promise<Response> {
  const person = c.var.form.get("person") ?? "";
  await c.var.api.call("DELETE", apiPath(c, "users", person));
  return redirectWithNotice(c, withQuery(pagePath(c, "people"), { person }), "The erasure has started.");
}

export function addErasePage(pages: Pages): void {
  pages.get("/admin/apps/:app/erase", ask);
  pages.post("/admin/apps/:app/erase", erase);
}
