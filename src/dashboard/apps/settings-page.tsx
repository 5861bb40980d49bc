import { invalid, type ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { submit, textOf } from "../request/forms.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { redirectWithNotice } from "../request/session.ts";
import { Card, Heading } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { SettingsFields, settingsFromForm, settingsToForm } from "./settings-form.tsx";

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const { viewer, form } = c.var;
  const values = refusal ? form : settingsToForm(await readConfig(c));
  return render(
    c,
    { title: "Settings", tab: "Settings", status: refusal?.status },
    <>
      <Heading title="Settings" about="A change is in force at once, for open deliveries too." />
      <Form action={pagePath(c, "settings")} values={values} refusal={refusal} readOnly={!viewer.canManage}>
        <SettingsFields isAdmin={viewer.isAdmin} />
        {viewer.canManage && <Submit>Save settings</Submit>}
      </Form>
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
  const { handlers } = await readConfig(c);
  await writeConfig(c, "PUT", apiPath(c), { handlers, ...settingsFromForm(c.var.form) });
  return redirectWithNotice(c, pagePath(c, "settings"), "Saved the settings.");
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
  pages.post("/admin/apps/:app/settings", submit(save, show));
  pages.post("/admin/apps/:app/delete", remove);
}
