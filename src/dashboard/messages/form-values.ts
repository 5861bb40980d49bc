/** The way between the values of a message form and the API's. */
import type { HandlerInput } from "../../config/schema.ts";
import { invalid } from "../../model/errors.ts";
import type { JsonObject } from "../../model/json/json.ts";
import type { MessageSettings, Template } from "../../model/messages/message.ts";
import { FORMATS, findFormat } from "../../wire/formats/index.ts";
import { eventsOf } from "../handlers/form-values.ts";
import { textOf, toForm, visibleText } from "../request/forms.ts";
import { type Kind, MAIL } from "./kinds.ts";

export const TEMPLATE_PARTS = ["subject", "text", "html", "to"] as const;
/** The list that chooses one more type, and the start of the names of its template's fields. */
export const ADDED = "added";

const API_KEY_HEADERS = MAIL.formats.flatMap((name) => FORMATS[name].mail?.apiKey?.header ?? []);

export function templatePath(type: string): string {
  return `message.templates.${type}`;
}

export function newMessageForm({ formats, ticked }: Kind, version: number): URLSearchParams {
  return toForm({ version, format: formats[0] as string, types: [...ticked] });
}

export function messageToForm({ format, url, events, message }: HandlerInput, version: number): URLSearchParams {
  const { templates = {}, ...settings } = message ?? {};
  const fields = [
    ...Object.entries(settings).map(([key, value]) => [`message.${key}`, value]),
    ...Object.entries(templates).flatMap(([type, template]) =>
      Object.entries(template).map(([part, source]) => [`${templatePath(type)}.${part}`, source]),
    ),
  ];
  const isProviders = url === FORMATS[format].mail?.defaultUrl;
  return toForm({ version, format, url: isProviders ? "" : url, types: events, ...Object.fromEntries(fields) });
}

/** A browser sends line breaks as CRLF. A part that differs from the stored one only in those stays as it is. */
function templateIn(form: URLSearchParams, path: string, stored?: Template): Partial<Template> | undefined {
  const asTyped = (source: string | null | undefined): string => (source ?? "").replace(/\r\n?/g, "\n").trim();
  const parts = TEMPLATE_PARTS.flatMap((part) => {
    const source = asTyped(form.get(`${path}.${part}`));
    return source ? [[part, source === asTyped(stored?.[part]) ? stored?.[part] : source]] : [];
  });
  return parts.length > 0 ? Object.fromEntries(parts) : undefined;
}

/** The types that the form has an editor for. */
export function editedTypes(form: URLSearchParams): string[] {
  return [...form.keys()].flatMap((name) => /^message\.templates\.(.+)\.text$/.exec(name)?.[1] ?? []);
}

/** For a refused form: the added template moves to an editor under its type's name, where the refusal finds its fields. */
export function withAddedInPlace(form: URLSearchParams): URLSearchParams {
  const added = textOf(form, ADDED);
  if (!added) return form;
  const moved = [...form].map(([name, value]): [string, string] => {
    if (name === ADDED) return ["types", value];
    if (name === "preview" && value === ADDED) return [name, added];
    return [name.startsWith(`${ADDED}.`) ? templatePath(added) + name.slice(ADDED.length) : name, value];
  });
  return new URLSearchParams(moved);
}

export function messageFromForm(form: URLSearchParams, stored?: MessageSettings | null): JsonObject | undefined {
  const added = textOf(form, ADDED);
  const addedTemplate = templateIn(form, ADDED);
  if (addedTemplate && !added)
    throw invalid("InvalidInput", [{ path: ADDED, message: "choose the type for this template" }]);
  const templates = [
    ...editedTypes(form).map((type) => [type, templateIn(form, templatePath(type), stored?.templates?.[type])]),
    [added, addedTemplate],
  ].filter(([, template]) => template);
  const entries = [
    ...["from", "product", "reply_to"].map((key) => [key, visibleText(textOf(form, `message.${key}`))]),
    ["templates", templates.length > 0 && Object.fromEntries(templates)],
  ].filter(([, value]) => value);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Without a new API key the stored one is kept, unless it is another provider's. */
function headersFromForm(form: URLSearchParams, stored: HandlerInput | undefined): HandlerInput["headers"] {
  const format = textOf(form, "format");
  const apiKey = findFormat(format)?.mail?.apiKey;
  const given = visibleText(textOf(form, "headers")).replace(/^Bearer +/i, "");
  if (given && !apiKey) throw invalid("InvalidInput", [{ path: "headers", message: "this provider takes no API key" }]);
  const dropsKey = given !== "" || (format !== stored?.format && findFormat(format)?.mail !== undefined);
  const kept = Object.entries(stored?.headers ?? {}).filter(
    ([name]) => !(dropsKey && API_KEY_HEADERS.includes(name.toLowerCase())),
  );
  return { ...Object.fromEntries(kept), ...(apiKey && given && { [apiKey.header]: apiKey.prefix + given }) };
}

/** Laid over the stored handler, so that a key which the form lacks stays as it is. */
export function messageHandlerFromForm(form: URLSearchParams, stored?: HandlerInput): JsonObject {
  const url = form.get("url") ?? "";
  const events = [...new Set([...eventsOf(form, stored?.events), textOf(form, ADDED)])].filter(Boolean);
  if (events.length === 0) throw invalid("InvalidInput", [{ path: "events", message: "tick at least one message" }]);
  return {
    ...stored,
    format: textOf(form, "format"),
    url: url === stored?.url ? url : visibleText(url),
    headers: headersFromForm(form, stored),
    events,
    message: messageFromForm(form, stored?.message),
  };
}
