/** Connects a Supabase project to the app. */
import type { ActivityView } from "../../api/supabase/activity.ts";
import type { AppDocument } from "../../config/app-config.ts";
import type { ServiceError } from "../../model/errors.ts";
import type { PageContext, Pages } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { submit, textOf, toForm, visibleText } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, Heading, type Html, Live } from "../ui/blocks.tsx";
import { Action, Field, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { Copyable } from "../ui/values.tsx";
import { Activity, UnaskedRules, UntakenMails } from "./activity.tsx";

const SECRET = "sources.supabase.secret";
const AUTH_URL = "sources.supabase.auth_url";
const REFRESH_SECONDS = 5;

interface Props {
  c: PageContext;
  config: AppDocument;
  refusal?: ServiceError;
}

function SourceForm({ c, config, refusal }: Props): Html {
  const source = config.sources?.supabase;
  const { canManage } = c.var.viewer;
  const values = refusal ? c.var.form : toForm({ version: config.version, [AUTH_URL]: source?.auth_url ?? null });
  const secretHint = source
    ? "A secret is stored. Leave this empty to keep it. To replace it without an outage, first save both, joined with |."
    : "It is stored encrypted, and never shown again. If your hooks have different secrets, join them with |.";
  return (
    <Form action={pagePath(c, "supabase")} values={values} refusal={refusal} readOnly={!canManage}>
      <Field
        name={SECRET}
        label="Hook secret"
        type="password"
        placeholder="v1,whsec_…"
        hint={secretHint}
        required={!source}
      />
      <Field
        name={AUTH_URL}
        label="Auth URL"
        placeholder="https://<ref>.supabase.co/auth/v1"
        hint="Your project's URL with /auth/v1 at its end. The links in mails lead there."
        required
      />
      {canManage && <Submit>Save</Submit>}
    </Form>
  );
}

function Steps({ c, config, refusal }: Props): Html {
  const hookUrl = new URL(apiPath(c, "sources", "supabase"), c.req.url).href;
  return (
    <>
      <Card title="1. Start a hook in Supabase">
        <p>
          In your Supabase project, open Authentication, then Auth Hooks, and add the hook Before User Created. Choose
          HTTPS, paste this URL, and generate a secret. Do not create the hook yet.
        </p>
        {c.var.viewer.canManage ? <Copyable id="hook-url" text={hookUrl} /> : <pre>{hookUrl}</pre>}
      </Card>
      <Card title="2. Save the secret here">
        <SourceForm c={c} config={config} refusal={refusal} />
      </Card>
      <Card title="3. Create the hooks in Supabase">
        <p>
          Now create that hook. Add Custom Access Token, Send Email and Send SMS if you want them, each with the same
          URL and the same secret. Then sign up once, and see on this page that the hook was heard.
        </p>
        <UntakenMails c={c} config={config} />
        <UnaskedRules config={config} />
      </Card>
    </>
  );
}

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  const activity = config.sources?.supabase && (await c.var.api.get<ActivityView>(apiPath(c, "sources", "supabase")));
  const disconnect = activity && c.var.viewer.canManage && (
    <Action
      to={pagePath(c, "supabase", "disconnect")}
      fields={{ version: config.version }}
      look="danger"
      confirm="Turn the hooks off in Supabase first, or its sign-ups, logins and mails will fail. Disconnect now?"
    >
      Disconnect
    </Action>
  );
  return render(
    c,
    { title: "Supabase", tab: "Settings", status: refusal?.status },
    <>
      <Heading
        title="Supabase"
        about="Point Supabase Auth's hooks at this app, and they get its rules, handlers and mails."
        actions={disconnect}
      />
      {activity && (
        <Live seconds={REFRESH_SECONDS}>
          <Activity activity={activity} />
        </Live>
      )}
      <Steps c={c} config={config} refusal={refusal} />
    </>,
  );
}

async function save(c: PageContext): Promise<Response> {
  const { form } = c.var;
  const supabase = { secret: textOf(form, SECRET) || null, auth_url: visibleText(textOf(form, AUTH_URL)) };
  const { warnings } = await writeConfig(c, "PUT", apiPath(c), { ...(await readConfig(c)), sources: { supabase } });
  return redirectWithNotice(c, pagePath(c, "supabase"), "Saved. The app takes Supabase's hooks.", warnings);
}

async function disconnect(c: PageContext): Promise<Response> {
  const { warnings } = await writeConfig(c, "PUT", apiPath(c), { ...(await readConfig(c)), sources: {} });
  return redirectWithNotice(c, pagePath(c, "supabase"), "Disconnected Supabase.", warnings);
}

export function addSupabasePage(pages: Pages): void {
  pages.get("/admin/apps/:app/supabase", (c) => show(c));
  pages.post("/admin/apps/:app/supabase", submit(save, show));
  pages.post("/admin/apps/:app/supabase/disconnect", disconnect);
}
