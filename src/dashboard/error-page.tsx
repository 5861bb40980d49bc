import { ServiceError } from "../model/errors.ts";
import { toFailure } from "../platform/failures.ts";
import type { PageContext } from "./context.ts";
import { pagePath, withQuery } from "./request/paths.ts";
import { Card, Heading, LinkButton } from "./ui/blocks.tsx";
import { Action } from "./ui/fields.tsx";
import { plural } from "./ui/format.ts";
import { render } from "./ui/layout.tsx";
import { Refusal } from "./ui/refusal.tsx";

const TITLES: Record<number, string> = { 403: "Not allowed", 404: "Not found", 503: "Not available right now" };

/** Offers to send the same form again with `force`. */
function confirmCancelling(c: PageContext, refusal: ServiceError): Promise<Response> {
  const stranded = refusal.info?.handlers as { handler: string; open_deliveries: number }[];
  const fields = new URLSearchParams([...c.var.form, ["force", "true"]]);
  const title = "Cancel open deliveries?";
  return render(
    c,
    { title, status: refusal.status },
    <>
      <Heading title={title} about="Nothing has been changed yet." />
      <Card>
        <p>After this change, these would never be sent:</p>
        <ul>
          {stranded.map(({ handler, open_deliveries }) => (
            <li>
              {plural(open_deliveries, "open delivery", "open deliveries")} to <b>{handler}</b>
            </li>
          ))}
        </ul>
        <div class="row">
          <Action to={c.req.path} fields={fields} look="danger">
            Cancel them and go on
          </Action>
          <LinkButton href={pagePath(c, "handlers")}>Keep them</LinkButton>
        </div>
      </Card>
    </>,
  );
}

export async function showError(c: PageContext, error: Error): Promise<Response> {
  const refusal =
    error instanceof ServiceError ? error : new ServiceError("TemporarilyUnavailable", toFailure(error).error.message);
  if (refusal.reason === "OpenDeliveries") return confirmCancelling(c, refusal);
  if (refusal.reason === "InvalidToken") {
    const { pathname, search } = new URL(c.req.url);
    const next = c.req.method === "GET" && pathname.startsWith("/admin/apps/") ? pathname + search : undefined;
    return c.redirect(withQuery("/admin/login", { next }), 303);
  }
  const title = TITLES[refusal.status] ?? "Nothing was changed";
  return render(
    c,
    { title, status: refusal.status },
    <>
      <Heading title={title} actions={<LinkButton href="/admin">Back to the start</LinkButton>} />
      <Refusal of={refusal} />
    </>,
  );
}
