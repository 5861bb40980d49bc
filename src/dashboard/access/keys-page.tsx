import { type AppKey, SCOPES, type Scope } from "../../model/admin/scopes.ts";
import type { ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { submit, textOf } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, Empty, Heading, type Html, Table } from "../ui/blocks.tsx";
import { Action, Check, Field, Form, Submit } from "../ui/fields.tsx";
import { formatMinute } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Chips, Copyable, Time } from "../ui/values.tsx";

const SCOPE_HINTS: Record<Scope, string> = {
  publish: "Send BEFORE and AFTER events. This is all that an auth service needs.",
  read: "See the configuration, events, decisions and stats, but no secrets.",
  manage: "Read, change the configuration, see secrets, redeliver, replay and erase people.",
};

function KeyRow({ c, id, name, scopes, created_at, last_used_at }: AppKey & { c: PageContext }): Html {
  return (
    <tr>
      <td>
        <span class="name">{name ?? "No name"}</span>
        <small>
          <code>{id}</code> · created <Time at={created_at} />
        </small>
      </td>
      <td class="muted">
        {last_used_at ? `Last used in the hour from ${formatMinute(last_used_at)}` : "No use recorded"}
      </td>
      <td>
        <Chips of={scopes} />
      </td>
      <td>
        <div class="row">
          <Action
            to={pagePath(c, "keys", id, "delete")}
            look="danger"
            confirm={`Whatever uses the key ${name ?? id} stops at once.`}
          >
            Revoke
          </Action>
        </div>
      </td>
    </tr>
  );
}

async function show(c: PageContext, refusal?: ServiceError, created?: string): Promise<Response> {
  const { keys } = await c.var.api.get<{ keys: AppKey[] }>(apiPath(c, "keys"));
  return render(
    c,
    { title: "Keys", tab: "Keys", status: refusal?.status },
    <>
      <Heading title="Keys" about="A key reaches only this app, over HTTP or in this dashboard." />
      {created && (
        <Card title="Your new key" about="Copy it now. Only its hash is stored, so it cannot be shown again.">
          <Copyable id="new-key" text={created} />
        </Card>
      )}
      <Card flush>
        {keys.length === 0 ? (
          <Empty title="No keys yet">Create one below. A caller with a service binding needs none.</Empty>
        ) : (
          <Table columns={["Key", "Use", "Scopes", ""]} stacked>
            {keys.map((key) => (
              <KeyRow c={c} {...key} />
            ))}
          </Table>
        )}
      </Card>
      <Card title="New key">
        <Form action={pagePath(c, "keys")} values={refusal ? c.var.form : new URLSearchParams()} refusal={refusal}>
          <div class="fields">
            <Field
              name="name"
              label="Name"
              placeholder="auth worker"
              hint="Who or what uses it. The history shows it."
            />
          </div>
          {SCOPES.map((scope) => (
            <Check name="scopes" value={scope} label={scope} hint={SCOPE_HINTS[scope]} />
          ))}
          <Submit>Create key</Submit>
        </Form>
      </Card>
    </>,
  );
}

async function create(c: PageContext): Promise<Response> {
  const body = { name: textOf(c.var.form, "name") || null, scopes: c.var.form.getAll("scopes") };
  const { key } = await c.var.api.call<{ key: string }>("POST", apiPath(c, "keys"), { body });
  return show(c, undefined, key);
}

export function addKeysPage(pages: Pages): void {
  const path = "/admin/apps/:app/keys";
  pages.get(path, (c) => show(c));
  pages.post(path, submit(create, show));
  pages.post(`${path}/:id/delete`, async (c) => {
    await c.var.api.call("DELETE", apiPath(c, "keys", param(c, "id")));
    return redirectWithNotice(c, pagePath(c, "keys"), "Revoked the key.");
  });
}
