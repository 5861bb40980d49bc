import { findFormat } from "../../wire/formats/index.ts";
import { type PageContext, param } from "../context.ts";
import { previewHandler } from "../handlers/preview.ts";
import { readConfig } from "../request/api-client.ts";
import { textOf, toForm } from "../request/forms.ts";
import type { Rehearsal } from "../request/mistakes.ts";
import { messageHandlerFromForm, withAddedInPlace } from "./form-values.ts";
import { CHAT, MAIL } from "./kinds.ts";

/** Finds the other mistakes of a refused message form, new or stored. */
export async function rehearseMessage(c: PageContext): Promise<Rehearsal> {
  const config = await readConfig(c);
  const stored = config.handlers.find(({ id }) => id === param(c, "id"));
  const sent = withAddedInPlace(c.var.form);
  const mail = findFormat(textOf(sent, "format"))?.mail;
  const unused = crypto.randomUUID();
  const validValues = toForm({
    url: mail ? "" : `https://example.com/${unused}`,
    headers: mail?.apiKey ? unused : "",
    events: (mail ? MAIL : CHAT).ticked.slice(0, 1),
    "message.from": "auth@example.com",
  });
  for (const name of sent.keys()) if (/\.(subject|text)$/.test(name)) validValues.set(name, "Hello");
  return {
    sent,
    validValues,
    check: async (values) =>
      previewHandler(c, config, { id: unused, ...messageHandlerFromForm(values, stored) }, stored),
  };
}
