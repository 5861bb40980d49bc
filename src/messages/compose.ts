/** Writes the mail or the chat notice for an event. */
import { BUILT_INS } from "../model/events/catalog.ts";
import { type JsonObject, parsePlainJson } from "../model/json/json.ts";
import { defaultRecipient, isOneAddress, type Mailbox, readMailbox } from "../model/messages/mailbox.ts";
import type { MessageSettings } from "../model/messages/message.ts";
import { sha256Hex } from "../model/values/bytes.ts";
import type { Format, WireEvent } from "../wire/format.ts";
import { type ChatProtocol, type Mail, type MailProtocol, shorten } from "../wire/message-protocols.ts";
import type { Content } from "../wire/request.ts";
import { templateFor } from "./defaults.ts";
import { chatDialect, htmlDialect, plainDialect } from "./dialects.ts";
import { type Dialect, type Scope, TemplateError } from "./liquid.ts";
import type { DefaultTemplate } from "./mail-layout.ts";

const MAX_SUBJECT_LENGTH = 250;

/** No message can be made of this event, however often it is tried. The message holds nothing of the event. */
export class Unsendable extends Error {}

export interface Draft {
  app: string;
  format: Format;
  message: MessageSettings;
  event: WireEvent;
  /** For a test: takes the place of the template's recipient. */
  to?: string;
}

/** An alert in a chat, which the format's own `body` says in a sentence unless the handler has a template for it. */
export function isPlainAlert({ format, message, event }: Draft): boolean {
  const isAlert = BUILT_INS.get(event.type)?.family === "alerts";
  return isAlert && format.chat !== undefined && !templateFor(format, message, event.type);
}

function templateOf({ format, message, event }: Draft): DefaultTemplate {
  const template = templateFor(format, message, event.type);
  if (!template) throw new Unsendable("the handler has no template for this type");
  return template;
}

function scopeOf({ app, message, event }: Draft, from?: Mailbox): Scope {
  return {
    type: event.type,
    payload: parsePlainJson(event.payload) as JsonObject,
    context: parsePlainJson(event.context) as JsonObject,
    product: message.product ?? from?.name ?? from?.email.split("@")[1] ?? app,
  };
}

function render(dialect: Dialect, part: string, source: string, scope: Scope): string {
  try {
    return dialect.render(source, scope).toWellFormed();
  } catch (error) {
    throw error instanceof TemplateError ? new Unsendable(`the template's ${part} ${error.message}`) : error;
  }
}

function filled(part: string, text: string): string {
  if (text.trim() === "") throw new Unsendable(`the template's ${part} is empty for this event`);
  return text;
}

function recipientOf({ to }: DefaultTemplate, scope: Scope): string {
  const given = to === undefined ? defaultRecipient(scope.payload) : render(plainDialect(), "to", to, scope);
  if (typeof given === "string" && isOneAddress(given.trim())) return given.trim();
  if (to !== undefined) throw new Unsendable("the template's to does not come to exactly one email address");
  if (given !== undefined) throw new Unsendable("the event's email is not exactly one email address");
  throw new Unsendable("the event has no email address, in payload.email or payload.user.email");
}

/** Throws `Unsendable`. */
export function writeMail(draft: Draft): Mail {
  const template = templateOf(draft);
  const { subject = "", text, html, needsOneOf } = template;
  const from = readMailbox(draft.message.from ?? "");
  if (!from) throw new Unsendable("the handler has no valid message.from");
  const scope = scopeOf(draft, from);
  if (needsOneOf && !needsOneOf.some((field) => scope.payload[field])) {
    throw new Unsendable(
      `the default mail needs ${needsOneOf.join(" or ")} in the payload; send that, or write a template`,
    );
  }
  const line = render(plainDialect(), "subject", subject, scope).replace(/[\s\p{Cc}\p{Bidi_Control}]+/gu, " ");
  return {
    from,
    replyTo: readMailbox(draft.message.reply_to ?? ""),
    to: draft.to ?? recipientOf(template, scope),
    subject: shorten(filled("subject", line).trim(), MAX_SUBJECT_LENGTH),
    text: filled("text", render(plainDialect(), "text", text, scope)),
    html: (html && render(htmlDialect(), "html", html, scope)) || undefined,
  };
}

/** Throws `Unsendable`. */
export function writeNotice(chat: ChatProtocol, draft: Draft): string {
  const text = filled("text", render(chatDialect(chat), "text", templateOf(draft).text, scopeOf(draft)));
  return shorten(text.trim(), chat.maxLength);
}

/**
 * The key holds a digest of the body, because the provider refuses a known key with another body: after a template
 * or the sender was mended, a retry would be refused for a day.
 */
async function mailContent(mail: MailProtocol, draft: Draft, mailId: string): Promise<Content> {
  const body = JSON.stringify(mail.body(writeMail(draft)));
  if (!mail.idempotencyHeader) return { body, headers: mail.headers };
  const key = `${draft.event.id}/${(await sha256Hex(`${mailId}\n${body}`)).slice(0, 32)}`;
  return { body, headers: { ...mail.headers, [mail.idempotencyHeader]: key } };
}

/**
 * The request's content, or nothing where the format's own `body` is sent. `mailId` tells this mail from the others
 * of its event, and is the same for a retry. Throws `Unsendable`.
 */
export async function compose(draft: Draft, mailId: string): Promise<Content | undefined> {
  const { format } = draft;
  if (format.mail) return mailContent(format.mail, draft, mailId);
  if (!format.chat || isPlainAlert(draft)) return undefined;
  return { body: JSON.stringify(format.chat.body(writeNotice(format.chat, draft))) };
}
