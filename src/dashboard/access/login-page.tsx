import { ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, queryOf } from "../context.ts";
import { submit, textOf } from "../request/forms.ts";
import { withQuery } from "../request/paths.ts";
import { endSession, startSession, viewerOf } from "../request/session.ts";
import { Card } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { Brand, render } from "../ui/layout.tsx";

/** Only a page of our own, so that a crafted link cannot lead elsewhere after signing in. */
function destination(c: PageContext): string | undefined {
  const next = queryOf(c).get("next") ?? "";
  return /^\/admin\/apps\/[\x21-\x7e]+$/.test(next) ? next : undefined;
}

function inPlainWords(c: PageContext, refusal: ServiceError): ServiceError {
  if (refusal.reason !== "InvalidToken" || !c.env.ADMIN_TOKEN?.trim()) return refusal;
  return new ServiceError("InvalidToken", "That is neither the admin token nor a key of an app.");
}

function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  return render(
    c,
    { title: "Sign in", status: refusal?.status },
    <div class="narrow stack">
      <Brand />
      <Card>
        <h1>Sign in</h1>
        <Form
          action={withQuery("/admin/login", { next: destination(c) })}
          values={new URLSearchParams()}
          refusal={refusal && inPlainWords(c, refusal)}
        >
          <Field
            name="token"
            label="Admin token or app key"
            type="password"
            hint="The secret ADMIN_TOKEN, or a key with the scope read or manage."
            required
            autofocus
            autocomplete="current-password"
          />
          <Submit>Sign in</Submit>
        </Form>
      </Card>
    </div>,
  );
}

async function signIn(c: PageContext): Promise<Response> {
  const token = textOf(c.var.form, "token");
  await viewerOf(c.env, token);
  await startSession(c, token);
  return c.redirect(destination(c) ?? "/admin", 303);
}

export function addLoginPage(pages: Pages): void {
  pages.get("/admin/login", (c) => show(c));
  pages.post("/admin/login", submit(signIn, show));
  pages.post("/admin/logout", (c) => {
    endSession(c);
    return c.redirect("/admin/login", 303);
  });
}
