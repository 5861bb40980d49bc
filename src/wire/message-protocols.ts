/** What a format says of a mail provider or a chat. The text itself is written in `src/messages`. */
import type { JsonObject } from "../model/json/json.ts";
import type { Mailbox } from "../model/messages/mailbox.ts";

export interface Mail {
  from: Mailbox;
  replyTo?: Mailbox;
  to: string;
  subject: string;
  text: string;
  html?: string;
}

export interface MailProtocol {
  /** The provider's name, as people write it. */
  provider: string;
  /** The `url` of a handler that gives none. */
  defaultUrl: string;
  /** The header that holds the API key, and what stands in front of the key. */
  apiKey?: { header: string; prefix: string };
  /** Headers of every request. */
  headers?: Record<string, string>;
  /** The header by which the provider knows a request that it has already accepted. */
  idempotencyHeader?: string;
  /** The URL names a `send_email` binding, which takes the body as its argument. */
  viaBinding?: true;
  body(mail: Mail): JsonObject;
  /** Whether a refusal is about the recipient. No retry mends that, unlike a refused sender or a used-up quota. */
  refusesRecipient(answer: JsonObject): boolean;
}

export interface ChatProtocol {
  provider: string;
  /** In UTF-16 code units, which are never fewer than the characters that a chat counts. */
  maxLength: number;
  /** Query parameters of every request. */
  query?: Record<string, string>;
  /** It answers with the notice that it has posted. That is not kept: an erasure would not find escaped values in it. */
  echoesNotice?: true;
  /** Makes a value one line that shows as it is written, with no markup, link or mention. */
  escape(value: string): string;
  /** Undoes the escapes that the chat does not show, for a preview. */
  unescape(text: string): string;
  body(text: string): JsonObject;
}

/** Cuts text that is too long, never inside a character or a chat's escape, and marks the cut. */
export function shorten(text: string, maxLength: number): string {
  if (text.length <= maxLength) return text;
  return `${text.slice(0, maxLength - 1).replace(/(?:[\ud800-\udbff]|\\+|&\w{0,3})$/, "")}…`;
}
