import { invalid, type ServiceError } from "../../model/errors.ts";
import { databaseNames } from "../../platform/env.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, readStats, writeConfig } from "../request/api-client.ts";
import { submit, textOf } from "../request/forms.ts";
import { previewConfig, type Rehearsal } from "../request/mistakes.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, Heading, LinkButton } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { SettingsFields } from "./settings-form.tsx";
import { settingsFromForm, settingsToForm } from "./settings-values.ts";
import { StorageCard } from "./storage.tsx";

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const { viewer, form } = c.var;
  const [config, stats] = await Promise.all([readConfig(c), readStats(c, { window: "1h" })]);
  const values = refusal ? form : settingsToForm(config);
  return render(
    c,
    { title: "Settings", tab: "Settings", status: refusal?.status },
    <>
      <Heading title="Settings" about="A change is in force at once, for open deliveries too." />
      <Form action={pagePath(c, "settings")} values={values} refusal={refusal} readOnly={!viewer.canManage}>
        <SettingsFields isAdmin={viewer.isAdmin} databases={databaseNames(c.env)} />
        {viewer.canManage && <Submit>Save settings</Submit>}
      </Form>
      <Card title="Supabase" about="Supabase Auth can send its hooks straight to this app.">
        <div>
          <LinkButton href={pagePath(c, "supabase")}>
            {config.sources?.supabase ? "See Supabase's hooks" : "Set up Supabase"}
          </LinkButton>
        </div>
      </Card>
      <StorageCard stats={stats} />
      {viewer.isAdmin && (
        <Card title="Delete this app" about="Its handlers, keys, history and stored events are lost for good.">
          <Form action={pagePath(c, "delete")} values={new URLSearchParams()}>
            <div class="fields">
              <Field name="confirmation" label={`Type ${param(c, "app")} to confirm`} required />
            </div>
            <div>
              <button type="submit" class="danger">
                Delete app
              </button>
            </div>
          </Form>
        </Card>
      )}
    </>,
  );
}

async function save(c: PageContext): Promise<Response> {
  const { warnings } = await writeConfig(c, "PUT", apiPath(c), settingsFromForm(c.var.form, await readConfig(c)));
  return redirectWithNotice(c, pagePath(c, "settings"), "Saved the settings.", warnings);
}

async function rehearse(c: PageContext): Promise<Rehearsal> {
  const config = await readConfig(c);
  return {
    validValues: settingsToForm(config),
    check: async (values) => previewConfig(c, settingsFromForm(values, config)),
  };
}

async function remove(c: PageContext): Promise<Response> {
  const app = param(c, "app");
  if (textOf(c.var.form, "confirmation") !== app) {
    throw invalid("InvalidInput", [{ path: "confirmation", message: `must be the app's id, ${app}` }]);
  }
  await writeConfig(c, "DELETE", apiPath(c));
  return redirectWithNotice(c, "/admin", `Deleted ${app}.`);
}

export function addSettingsPage(pages: Pages): void {
  pages.get("/admin/apps/:app/settings", (c) => show(c));
  pages.post("/admin/apps/:app/settings", submit(save, show, rehearse));
  pages.post("/admin/apps/:app/delete", remove);
}
