/** The short forms for a handler that sends mails or chat notices: a new one, or one that exists. */

import type { AppDocument } from "../../config/app-config.ts";
import { findHandler } from "../../config/revise.ts";
import type { HandlerInput } from "../../config/schema.ts";
import { ServiceError } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { HandlerHeading } from "../handlers/heading.tsx";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { freeId, submit } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Heading, type Html, LinkButton } from "../ui/blocks.tsx";
import { Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { listedTypes, MessageFields } from "./form.tsx";
import { messageHandlerFromForm, messageToForm, newMessageForm, withAddedInPlace } from "./form-values.ts";
import { CHAT, type Kind, kindOf, MAIL } from "./kinds.ts";
import { Preview } from "./preview.tsx";
import { rehearseMessage } from "./rehearsal.ts";
import { TestCard } from "./test-card.tsx";

interface FormProps {
  c: PageContext;
  kind: Kind;
  config: AppDocument;
  stored?: HandlerInput;
  refusal?: ServiceError;
}

export function AddMessageLinks({ c }: { c: PageContext }): Html {
  return (
    <>
      {[MAIL, CHAT].map(({ name, title }) => (
        <LinkButton href={pagePath(c, `new-${name}`)}>{title}</LinkButton>
      ))}
    </>
  );
}

function MessageForm({ c, kind, config, stored, refusal }: FormProps): Html {
  const { canManage } = c.var.viewer;
  const initial = stored ? messageToForm(stored, config.version) : newMessageForm(kind, config.version);
  const values = refusal ? withAddedInPlace(c.var.form) : initial;
  const action = stored ? pagePath(c, "handlers", stored.id, "message") : pagePath(c, `new-${kind.name}`);
  return (
    <Form action={action} values={values} refusal={refusal} readOnly={!canManage}>
      <div class="columns even">
        <div class="stack">
          <MessageFields kind={kind} config={config} values={values} isNew={!stored} />
          {canManage && <Submit>{stored ? "Save" : kind.title}</Submit>}
        </div>
        {canManage && <Preview c={c} kind={kind} types={listedTypes({ kind, values })} />}
      </div>
    </Form>
  );
}

async function showNew(c: PageContext, kind: Kind, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  return render(
    c,
    { title: kind.title, tab: "Handlers", status: refusal?.status },
    <>
      <Heading title={kind.title} about={kind.about} />
      <MessageForm c={c} kind={kind} config={config} refusal={refusal} />
    </>,
  );
}

async function add(c: PageContext, kind: Kind): Promise<Response> {
  const id = freeId((await readConfig(c)).handlers, kind.name);
  const { warnings } = await writeConfig(c, "PUT", apiPath(c, "handlers", id), messageHandlerFromForm(c.var.form));
  const notice = `Added ${id}. Send a test to see it arrive.`;
  return redirectWithNotice(c, pagePath(c, "handlers", id, "message"), notice, warnings);
}

async function readStored(c: PageContext): Promise<{ config: AppDocument; stored: HandlerInput; kind: Kind }> {
  const config = await readConfig(c);
  const stored = findHandler(config.handlers, param(c, "id"));
  const kind = kindOf(stored.format);
  if (kind) return { config, stored, kind };
  throw new ServiceError("RouteNotFound", `The handler "${stored.id}" sends no mails or chat notices.`);
}

async function showStored(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const { config, stored, kind } = await readStored(c);
  const types = subscribedTypes(config, stored).map(({ name }) => name);
  return render(
    c,
    { title: stored.id, tab: "Handlers", status: refusal?.status },
    <>
      <HandlerHeading c={c} url={stored.url} format={stored.format} current="Message" />
      {c.var.viewer.canManage && !refusal && <TestCard c={c} id={stored.id} kind={kind} types={types} />}
      <MessageForm c={c} kind={kind} config={config} stored={stored} refusal={refusal} />
    </>,
  );
}

async function save(c: PageContext): Promise<Response> {
  const { stored } = await readStored(c);
  const body = messageHandlerFromForm(c.var.form, stored);
  const { warnings } = await writeConfig(c, "PUT", apiPath(c, "handlers", stored.id), body);
  return redirectWithNotice(c, pagePath(c, "handlers", stored.id, "message"), `Saved ${stored.id}.`, warnings);
}

export function addMessagePages(pages: Pages): void {
  for (const kind of [MAIL, CHAT]) {
    const path = `/admin/apps/:app/new-${kind.name}`;
    pages.get(path, (c) => showNew(c, kind));
    pages.post(
      path,
      submit(
        (c) => add(c, kind),
        (c, refusal) => showNew(c, kind, refusal),
        rehearseMessage,
      ),
    );
  }
  pages.get("/admin/apps/:app/handlers/:id/message", (c) => showStored(c));
  pages.post("/admin/apps/:app/handlers/:id/message", submit(save, showStored, rehearseMessage));
}
