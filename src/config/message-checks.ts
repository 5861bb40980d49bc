/** The checks of a handler that sends mails or chat notices. */

import { hasWording } from "../messages/defaults.ts";
import { chatDialect, htmlDialect, plainDialect } from "../messages/dialects.ts";
import type { Problem } from "../model/errors.ts";
import { type Declaring, findType, subscribedTypes, typesOf } from "../model/events/catalog.ts";
import { canonicalJson } from "../model/json/json.ts";
import { readMailbox } from "../model/messages/mailbox.ts";
import { MAX_TEMPLATES, type MessageSettings, type Template } from "../model/messages/message.ts";
import { parseBindingUrl } from "../model/values/urls.ts";
import { nearest } from "../model/values/validation.ts";
import { type Format, isMessageFormat } from "../wire/format.ts";
import { FORMATS, type FormatName, findFormat, MESSAGE_FORMATS } from "../wire/formats/index.ts";
import type { HandlerInput } from "./schema.ts";
import { findHeaderName } from "./secrets.ts";

type Findings = Record<string, string | false | undefined>;

const MAILBOX_FORM = 'must be one email address, such as "auth@shop.example" or "Shop <auth@shop.example>"';
const MAIL_ONLY = "is only for mails; remove it";

function toProblems(findings: Findings, prefix = ""): Problem[] {
  return Object.entries(findings).flatMap(([path, message]) => (message ? [{ path: prefix + path, message }] : []));
}

/** The handler as it is stored: with the provider's URL if it gives none, and without a `message` of `null`. */
export function withMessageDefaults({ message, ...handler }: HandlerInput): HandlerInput {
  const url = handler.url || (findFormat(handler.format)?.mail?.defaultUrl ?? "");
  return { ...handler, url, ...(message && { message }) };
}

/** `stored` is a template that was checked when it was saved. */
function templateFindings({ chat }: Format, template: Template, stored: Template | undefined): Findings {
  const { subject, text, html, to } = template;
  if (stored && canonicalJson(stored) === canonicalJson(template)) return {};
  const syntax = (problem: string | undefined): string | undefined => problem && `is not valid Liquid: ${problem}`;
  if (chat) {
    const mailOnly = { subject: subject && MAIL_ONLY, html: html && MAIL_ONLY, to: to && MAIL_ONLY };
    return { ...mailOnly, text: syntax(chatDialect(chat).problem(text)) };
  }
  return {
    subject: subject ? syntax(plainDialect().problem(subject)) : "is required for a mail",
    text: syntax(plainDialect().problem(text)),
    html: html && syntax(htmlDialect().problem(html)),
    to: to && syntax(plainDialect().problem(to)),
  };
}

/** What is wrong with a `message` by itself, whichever events its handler takes. */
export function settingsProblems(
  app: Declaring,
  name: FormatName,
  message: MessageSettings,
  stored?: MessageSettings,
): Problem[] {
  const format = FORMATS[name];
  const { from, reply_to, templates = {} } = message;
  const mailbox = (text: string): string | false => (format.mail ? !readMailbox(text) && MAILBOX_FORM : MAIL_ONLY);
  const entries = Object.entries(templates);
  const findings = {
    from: from ? mailbox(from) : format.mail && `is required for the ${name} format, and ${MAILBOX_FORM}`,
    reply_to: reply_to && mailbox(reply_to),
    templates: entries.length > MAX_TEMPLATES && `must have at most ${MAX_TEMPLATES} templates`,
  };
  const ofTemplates = entries.slice(0, MAX_TEMPLATES).flatMap(([type, template]) => {
    const path = `message.templates.${type}`;
    if (findType(app, type))
      return toProblems(templateFindings(format, template, stored?.templates?.[type]), `${path}.`);
    const names = typesOf(app).map((known) => known.name);
    return [{ path, message: `is for no known type; did you mean "${nearest(type, names)}"?` }];
  });
  return [...toProblems(findings, "message."), ...ofTemplates];
}

/** A provider must never get another format's body, which could be a whole event, or another provider's API key. */
function urlProblem({ url, format }: HandlerInput): string | undefined {
  const { mail } = FORMATS[format];
  const binding = parseBindingUrl(url);
  if (mail?.viaBinding) {
    return binding?.path === "" ? undefined : `must name a send_email binding, such as ${mail.defaultUrl}`;
  }
  const owner = binding ? undefined : MESSAGE_FORMATS.find((name) => FORMATS[name].mail?.defaultUrl === url);
  if (!owner || owner === format) return undefined;
  const advice = mail ? 'set url to "" for the URL of its own provider' : `set format to "${owner}"`;
  return `is the URL of the ${owner} format, and this handler's format is ${format}; ${advice}`;
}

function apiKeyFindings({ url, format, headers }: HandlerInput): Findings {
  const { apiKey, defaultUrl, provider } = FORMATS[format].mail ?? {};
  if (!apiKey || url !== defaultUrl) return {};
  const name = findHeaderName(Object.keys(headers), apiKey.header);
  const value = name === undefined ? "" : headers[name];
  const isGiven = value === null || (value?.startsWith(apiKey.prefix) && value.slice(apiKey.prefix.length).trim());
  return { [`headers.${name ?? apiKey.header}`]: !isGiven && `must be "${apiKey.prefix}<your ${provider} API key>"` };
}

/** Paths are relative to the handler. */
export function messageProblems(app: Declaring, handler: HandlerInput, stored: HandlerInput | undefined): Problem[] {
  const format = FORMATS[handler.format];
  const isUnmoved = stored?.url === handler.url && stored.format === handler.format;
  const ofUrl = toProblems({ url: !isUnmoved && urlProblem(handler) });
  if (!isMessageFormat(format)) {
    const message = handler.message ? `is only for the formats ${MESSAGE_FORMATS.join(", ")}; remove it` : undefined;
    return [...ofUrl, ...toProblems({ message })];
  }
  const message = handler.message ?? {};
  // A type that the format cannot carry at all is reported with the handler's events.
  const lacking = subscribedTypes(app, handler)
    .filter((type) => !type.blocking && !(format.chat && type.secret_fields.length > 0))
    .filter((type) => !hasWording(format, message, type))
    .map(({ name }) => name);
  const more = lacking.length > 1 ? ` or for ${lacking.length - 1} more of the handler's types` : "";
  const noTemplate = `has no template for ${lacking[0]}${more}, and there is no default; write one, or take the type out of events`;
  const checked = stored?.format === handler.format ? (stored.message ?? undefined) : undefined;
  return [
    ...ofUrl,
    ...settingsProblems(app, handler.format, message, checked),
    ...toProblems({ "message.templates": lacking.length > 0 && noTemplate, ...apiKeyFindings(handler) }),
  ];
}
