import type { Verdict } from "../model/calls/answers.ts";
import type { EventType } from "../model/events/declaration.ts";
import type { JsonObject } from "../model/json/json.ts";
import type { ChatProtocol, MailProtocol } from "./message-protocols.ts";

/** An event ready to be written out. `payload` and `context` are JSON text, so most formats need not parse them. */
export interface WireEvent {
  id: string;
  seq: number;
  type: string;
  payload: string;
  context: string;
  blocking?: boolean;
  test?: true;
}

/** What a BEFORE handler was asked. */
export interface Sent {
  eventType: EventType;
  payload: JsonObject;
  context: JsonObject;
}

export interface BeforeAnswer {
  status: number;
  /** Throws if the body is not JSON; `undefined` if it is blank. */
  json(): unknown;
}

export type { Verdict };

/** How a format's handlers answer BEFORE events. */
export interface BeforeProtocol {
  /** May throw a `ServiceError`, whose message becomes the cause of a failed delivery. */
  judge(answer: BeforeAnswer, sent: Sent): Verdict;
  /** Whether an answer that could not be judged was meant to stop or restrict the operation. */
  meansNo?(status: number, text: string): boolean;
  /** The waits before each further try, given the first answer. None if it is final. */
  retryWaitsMs?(status: number, retryAfterMs: number | undefined): number[];
}

export interface Format {
  /** For the hex HMAC of the body. Absent in a format with the Standard Webhooks signature alone. */
  signatureHeader?: string;
  /** Absent in a mail format, which must never send an event as it is. */
  body?(event: WireEvent): string;
  /** Its handlers send mails, written from templates. */
  mail?: MailProtocol;
  /** Its handlers post notices, written from templates. */
  chat?: ChatProtocol;
  /** The Standard Webhooks headers go out a second time, with this in place of `webhook`. */
  aliasPrefix?: string;
  /** Headers beside the signatures, each from the event. */
  headers?: Record<string, (event: WireEvent) => string>;
  /** Absent in a format without BEFORE events. */
  before?: BeforeProtocol;
  /** Its handlers get the secret field `context.req.body`. */
  sendsRequestBody?: true;
  /** Its body is another product's, which lacks the links that the better-auth plugin adds for our own mails. */
  omitsPluginLinks?: true;
  /** Its receivers do not expect an event again because another handler failed. */
  refusesCopies?: true;
  /** Its `body` is only for the service's alerts. */
  alertsOnly?: true;
  /** No two of its handlers may share a URL. */
  needsUniqueUrl?: true;
}

/** Whether the format can carry an event of this type without a handler's templates. */
export function hasBodyFor({ body, before, alertsOnly }: Format, { blocking, family }: EventType): boolean {
  return body !== undefined && (!blocking || before !== undefined) && (!alertsOnly || family === "alerts");
}

/** Whether its handlers send mails or chat notices. */
export function isMessageFormat(format: Format | undefined): boolean {
  return Boolean(format?.mail ?? format?.chat);
}

export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

const STATUS_HINTS: Record<number, string> = {
  525: "the TLS handshake failed",
  526: "the handler's TLS certificate is not valid",
  530: "the handler's host name may not resolve",
};

export function describeStatus(status: number): string {
  const hint = status >= 300 && status < 400 ? "redirects are not followed" : STATUS_HINTS[status];
  return `answered with status ${status}${hint ? ` (${hint})` : ""}`;
}
