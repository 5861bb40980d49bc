import type { Denial } from "../model/calls/calls.ts";
import type { Mutations } from "../model/events/mutations.ts";
import type { JsonObject } from "../model/json/json.ts";

/** An event ready to be written out. `payload` and `context` are JSON text, so most formats need not parse them. */
export interface WireEvent {
  id: string;
  seq: number;
  type: string;
  payload: string;
  context: string;
  test?: true;
}

export interface BeforeAnswer {
  status: number;
  /** Throws if the body is not JSON; `undefined` if it is blank. */
  json(): unknown;
}

export type Verdict =
  { kind: "allow"; mutations: Mutations } | { kind: "deny"; denial: Denial } | { kind: "failed"; cause: string };

/** How a format's handlers answer BEFORE events. */
export interface BeforeProtocol {
  /** May throw a `ServiceError`, whose message becomes the cause of a failed delivery. */
  judge(answer: BeforeAnswer, sent: { payload: JsonObject; context: JsonObject }): Verdict;
  /** The waits before each further try, given the first answer. None if it is final. */
  retryWaitsMs?(status: number, retryAfterMs: number | undefined): number[];
}

export interface Format {
  signatureHeader: string;
  body(event: WireEvent): string;
  /** Headers beside the signatures, each from the event. */
  headers?: Record<string, (event: WireEvent) => string>;
  /** Absent in a format without BEFORE events. */
  before?: BeforeProtocol;
  /** Its handlers get the secret field `context.req.body`. */
  sendsRequestBody?: true;
  /** Its receivers do not expect an event again because another handler failed. */
  refusesCopies?: true;
  /** No two of its handlers may share a URL. */
  needsUniqueUrl?: true;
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
