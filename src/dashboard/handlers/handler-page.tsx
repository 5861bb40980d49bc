/** Adds a handler, or edits one. */
import { findHandler } from "../../config/revise.ts";
import { handlerSchema } from "../../config/schema.ts";
import { invalid, type ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { idOf, submit } from "../request/forms.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { redirectWithNotice } from "../request/session.ts";
import { Card, Heading } from "../ui/blocks.tsx";
import { Action, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { HandlerFields, handlerFromForm, handlerToForm } from "./form.tsx";
import { HandlerHeading } from "./heading.tsx";

async function showNew(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  const defaults = handlerSchema.omit({ id: true, url: true, events: true }).parse({});
  const values = refusal ? c.var.form : handlerToForm({ ...defaults, id: "", url: "", events: [] }, config.version);
  return render(
    c,
    { title: "Add handler", tab: "Handlers", status: refusal?.status },
    <>
      <Heading title="Add handler" about="It gets the events from now on. A replay can send it earlier ones." />
      <Form action={pagePath(c, "new-handler")} values={values} refusal={refusal}>
        <HandlerFields config={config} isNew />
        <Submit>Add handler</Submit>
      </Form>
    </>,
  );
}

async function add(c: PageContext): Promise<Response> {
  const id = idOf(c.var.form);
  const { handlers } = await readConfig(c);
  if (handlers.some((handler) => handler.id === id))
    throw invalid("InvalidInput", [{ path: "id", message: "is taken" }]);
  await writeConfig(c, "PUT", apiPath(c, "handlers", id), handlerFromForm(c.var.form));
  const notice = `Added ${id}. Give its secret to the receiver, then send a test.`;
  return redirectWithNotice(c, pagePath(c, "handlers", id, "secret"), notice);
}

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  const handler = findHandler(config.handlers, param(c, "id"));
  const { canManage } = c.var.viewer;
  const path = pagePath(c, "handlers", handler.id);
  const values = refusal ? c.var.form : handlerToForm(handler, config.version);
  const remove = (
    <Action to={`${path}/delete`} look="danger" confirm={`Remove ${handler.id} and its secret?`}>
      Remove handler
    </Action>
  );
  return render(
    c,
    { title: handler.id, tab: "Handlers", status: refusal?.status },
    <>
      <HandlerHeading c={c} url={handler.url} current="Settings" />
      <Form action={path} values={values} refusal={refusal} readOnly={!canManage}>
        <HandlerFields config={config} isNew={false} />
        {canManage && <Submit>Save handler</Submit>}
      </Form>
      {canManage && (
        <Card
          flush
          title="Remove"
          about="Its secret is lost for good. To stop it for a while, pause it."
          actions={remove}
        />
      )}
    </>,
  );
}

async function save(c: PageContext): Promise<Response> {
  const id = param(c, "id");
  await writeConfig(c, "PUT", apiPath(c, "handlers", id), handlerFromForm(c.var.form));
  return redirectWithNotice(c, pagePath(c, "handlers"), `Saved ${id}.`);
}

async function remove(c: PageContext): Promise<Response> {
  const id = param(c, "id");
  await writeConfig(c, "DELETE", apiPath(c, "handlers", id));
  return redirectWithNotice(c, pagePath(c, "handlers"), `Removed ${id}.`);
}

export function addHandlerPage(pages: Pages): void {
  pages.get("/admin/apps/:app/new-handler", (c) => showNew(c));
  pages.post("/admin/apps/:app/new-handler", submit(add, showNew));
  const path = "/admin/apps/:app/handlers/:id";
  pages.get(path, (c) => show(c));
  pages.post(path, submit(save, show));
  pages.post(`${path}/delete`, remove);
}
