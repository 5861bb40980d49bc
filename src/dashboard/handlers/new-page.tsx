import { handlerSchema } from "../../config/schema.ts";
import { invalid, type ServiceError } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import type { PageContext, Pages } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { idOf, submit } from "../request/forms.ts";
import type { Rehearsal } from "../request/mistakes.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Heading } from "../ui/blocks.tsx";
import { Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { HandlerFields } from "./form.tsx";
import { eventsOf, handlerFromForm, handlerToForm } from "./form-values.ts";
import { previewHandler } from "./preview.ts";

const BLANK = { ...handlerSchema.omit({ id: true, url: true, events: true }).parse({}), id: "", url: "", events: [] };

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  const values = refusal ? c.var.form : handlerToForm(BLANK, config.version);
  return render(
    c,
    { title: "Add handler", tab: "Handlers", status: refusal?.status },
    <>
      <Heading title="Add handler" about="It gets the events from now on. A replay can send it earlier ones." />
      <Form action={pagePath(c, "new-handler")} values={values} refusal={refusal}>
        <HandlerFields c={c} config={config} values={values} matches="" isNew />
        <Submit>Add handler</Submit>
      </Form>
    </>,
  );
}

async function add(c: PageContext): Promise<Response> {
  const id = idOf(c.var.form);
  const config = await readConfig(c);
  if (config.handlers.some((handler) => handler.id === id))
    throw invalid("InvalidInput", [{ path: "id", message: "is taken" }]);
  // Its receiver cannot have a generated secret yet, and would fail every operation that it is asked about.
  const blocks = subscribedTypes(config, { events: eventsOf(c.var.form) }).some(({ blocking }) => blocking);
  const body = { ...handlerFromForm(c.var.form), ...(blocks && { enabled: false }) };
  const { warnings } = await writeConfig(c, "PUT", apiPath(c, "handlers", id), body);
  const notice = blocks ? `Added ${id}.` : `Added ${id}. Give its secret to the receiver, then send a test.`;
  return redirectWithNotice(c, pagePath(c, "handlers", id, "secret"), notice, warnings);
}

async function rehearse(c: PageContext): Promise<Rehearsal> {
  const config = await readConfig(c);
  const unused = crypto.randomUUID();
  const valid = { ...BLANK, id: unused, url: `https://example.com/${unused}`, events: ["*"] };
  return {
    validValues: handlerToForm(valid, config.version),
    check: async (values) => previewHandler(c, config, { ...handlerFromForm(values), id: idOf(values) }),
  };
}

export function addNewHandlerPage(pages: Pages): void {
  pages.get("/admin/apps/:app/new-handler", (c) => show(c));
  pages.post("/admin/apps/:app/new-handler", submit(add, show, rehearse));
}
