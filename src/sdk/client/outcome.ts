/** What came of one call: the service's success, or an error that says how far the call got. */
import { type ErrorBody, ServiceError } from "../../model/errors.ts";
import { isJsonObject, type JsonObject } from "../../model/json/json.ts";
import { messageOf, WebhookError } from "./error.ts";

export type Method = "before" | "after";

export interface Answer {
  status: number;
  body: unknown;
  isPage?: boolean;
  location?: string | null;
}

interface Failed {
  ok: false;
  error: WebhookError;
  /** The service is out of reach or says that it is unavailable. False for all that could hide a denial. */
  outage: boolean;
}

export type Outcome = { ok: true; body: JsonObject } | Failed;

/** From a proxy that got no connection. Not 502 or 504: a proxy may put its page over the service's own. */
const OUTAGE_STATUSES = [503, 521, 522, 523, 525, 526, 530];

/** How runtimes name a wait that ran out, and a connection that broke once it was open. */
const RAN_OUT = /^(?:AbortError|TimeoutError|UND_ERR_(?:HEADERS|BODY)_TIMEOUT)$/;
const BROKE = /^(?:ECONNRESET|EPIPE|UND_ERR_SOCKET|ConnectionClosed)$/;
const WRONG_ENTRYPOINT = /does not implement the method|is not a function/;

function unanswered(what: string, how: { outage: boolean; unconfirmed: boolean; cause?: unknown }): Failed {
  const failure = new ServiceError("TemporarilyUnavailable", `The webhook service ${what}`).toFailure();
  return { ok: false, error: new WebhookError(failure, how), outage: how.outage };
}

function isErrorBody(error: unknown): error is ErrorBody {
  return isJsonObject(error) && typeof error.name === "string" && typeof error.message === "string";
}

function describeStranger({ status, isPage, location }: Answer): string {
  // Without its query, where a sign-in page carries a token.
  if (location && status >= 300 && status < 400) {
    return `a redirect (${status}) to ${location.replace(/[?#].*|(?<=\/\/)[^/]*@/g, "").slice(0, 200)}. Check url.`;
  }
  if (!isPage) return `status ${status}.`;
  return `status ${status} and an HTML page in place of JSON. Is a sign-in page, firewall or proxy in front of it?`;
}

/** A proxy's page is neither a success nor a refusal, whatever its status. */
export function judgeAnswer(method: Method, answer: Answer): Outcome {
  const { status, body } = answer;
  if (isJsonObject(body)) {
    if (status >= 400 && isErrorBody(body.error)) {
      return { ok: false, error: new WebhookError({ status, error: body.error }), outage: status === 503 };
    }
    const isSuccess = method === "before" ? body.is_allowed === true : Array.isArray(body.events);
    if (status < 300 && isSuccess) return { ok: true, body };
  }
  const outage = OUTAGE_STATUSES.includes(status);
  const turnedAway = outage || answer.location != null || (status >= 400 && status < 500);
  const what = `did not answer; something else did, with ${describeStranger(answer)}`;
  return unanswered(what, { outage, unconfirmed: !turnedAway });
}

export function judgeThrown(cause: unknown): Outcome {
  // Node's `fetch` says "fetch failed" for everything, and keeps the code in `cause`.
  const error = Object(cause) as { name?: string; code?: string; cause?: { code?: string } };
  const code = error.cause?.code ?? error.code;
  const isNamed = (pattern: RegExp): boolean => [error.name, code].some((name) => pattern.test(String(name)));
  const message = messageOf(cause) + (typeof code === "string" ? ` (${code})` : "");
  if (isNamed(RAN_OUT)) return unanswered(`gave no answer: ${message}`, { outage: false, unconfirmed: true, cause });
  if (error.name === "DataCloneError" || WRONG_ENTRYPOINT.test(message)) {
    const what = `could not be called: ${message}. A binding needs entrypoint = "Webhooks".`;
    return unanswered(what, { outage: false, unconfirmed: false, cause });
  }
  return unanswered(`could not be reached: ${message}`, { outage: true, unconfirmed: isNamed(BROKE), cause });
}

export function timedOut(limitMs: number): Outcome {
  return unanswered(`gave no answer within ${limitMs / 1000} s.`, { outage: false, unconfirmed: true });
}
