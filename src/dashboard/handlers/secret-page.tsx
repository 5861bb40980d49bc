import { findHandler } from "../../config/revise.ts";
import type { SecretView } from "../../config/secrets.ts";
import type { ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { numberOf, submit, toForm } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Alert, Card } from "../ui/blocks.tsx";
import { Action, Field, Form, Submit } from "../ui/fields.tsx";
import { formatTime } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Copyable } from "../ui/values.tsx";
import { GoLive } from "./go-live.tsx";
import { HandlerHeading } from "./heading.tsx";
import { describe } from "./state.ts";

const GRACE_PERIODS = [
  ["86400", "24 hours"],
  ["3600", "1 hour"],
  ["604800", "7 days"],
  ["0", "Not at all: it has leaked"],
] as const;

async function show(c: PageContext, refusal?: ServiceError, revealed = false): Promise<Response> {
  const id = param(c, "id");
  const [config, { secret, standard_secret, previous_expires_at }] = await Promise.all([
    readConfig(c),
    c.var.api.get<SecretView>(apiPath(c, "handlers", id, "secret")),
  ]);
  const handler = describe(config, findHandler(config.handlers, id));
  const path = pagePath(c, "handlers", id);
  return render(
    c,
    { title: `Secret of ${id}`, tab: "Handlers", status: refusal?.status },
    <>
      <HandlerHeading c={c} url={handler.url} current="Secret" />
      <GoLive c={c} handler={handler} step="secret" />
      {previous_expires_at && (
        <Alert tone="warn" title="A rotation is under way">
          The previous secret also signs until {formatTime(previous_expires_at)}. Rotating again drops it at once.
        </Alert>
      )}
      <Card title="Signing secret" about="The receiver checks each request's signature with it.">
        {revealed ? <Copyable id="secret" text={secret} /> : <Action to={`${path}/secret`}>Show secret</Action>}
        {revealed && standard_secret !== secret && (
          <>
            <p class="muted">The same secret, as Standard Webhooks libraries take it:</p>
            <Copyable id="standard-secret" text={standard_secret} />
          </>
        )}
      </Card>
      <Card title="Rotate" about="Both secrets sign for a while, so the receiver can change over without a failure.">
        <Form
          action={`${path}/rotate`}
          values={refusal ? c.var.form : toForm({ version: config.version })}
          refusal={refusal}
        >
          <div class="fields">
            <Field name="grace_seconds" label="Keep the old secret for" options={GRACE_PERIODS} />
            <Field name="secret" label="New secret" type="password" hint="Leave it empty to have one generated." />
          </div>
          <Submit>Rotate secret</Submit>
        </Form>
      </Card>
    </>,
  );
}

async function rotate(c: PageContext): Promise<Response> {
  const id = param(c, "id");
  const body = { grace_seconds: numberOf(c.var.form, "grace_seconds"), secret: c.var.form.get("secret") || undefined };
  const { warnings } = await writeConfig(c, "POST", apiPath(c, "handlers", id, "rotate-secret"), body);
  return redirectWithNotice(
    c,
    pagePath(c, "handlers", id, "secret"),
    "Rotated. Give the new secret to the receiver.",
    warnings,
  );
}

export function addHandlerSecretPage(pages: Pages): void {
  const path = "/admin/apps/:app/handlers/:id";
  pages.get(`${path}/secret`, (c) => show(c));
  // A POST, so that no link puts a secret on a shared screen.
  pages.post(`${path}/secret`, (c) => show(c, undefined, true));
  pages.post(`${path}/rotate`, submit(rotate, show));
}
