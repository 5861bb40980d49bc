/** What came of one call: the service's success, or an error that says how far the call got. */
import { type ErrorBody, ServiceError } from "../../model/errors.ts";
import { isJsonObject, type JsonObject } from "../../model/json/json.ts";
import { messageOf, WebhookError } from "./error.ts";
import { NO_CONNECTION_STATUSES, neverConnected } from "./outages.ts";

export type Method = "before" | "after";

export interface Answer {
  status: number;
  body: unknown;
  /** The body, if it is not JSON. */
  text?: string;
  location?: string | null;
}

interface Failed {
  ok: false;
  error: WebhookError;
  /** The service is out of reach or says that it is unavailable. False for all that could hide a denial. */
  outage: boolean;
}

export type Outcome = { ok: true; body: JsonObject } | Failed;

/** The errors that Cloudflare answers with in place of a Worker, by their code. */
const CLOUDFLARE_ERRORS: Record<string, string> = {
  1027: "the account has used up the free plan's requests for today.",
  1042:
    "a Worker may not fetch another Worker of its own zone. Give createClient a service binding, or add " +
    "global_fetch_strictly_public to the compatibility_flags of the Worker that calls.",
  1101: "the service's Worker threw an exception. See its logs.",
  1102: "the service's Worker went over its limit of CPU time or memory.",
};
/** As in "error code: 1042", or a page's "Error 1102" with tags in between. */
const CLOUDFLARE_CODE = /\berror(?:[ _-]code)?(?:[\s:">]|<[^<>]{1,100}>){1,20}(1\d{3})\b/i;

const WRONG_ENTRYPOINT = /does not implement the method|is not a function/;

function unanswered(what: string, how: { outage: boolean; unconfirmed: boolean; cause?: unknown }): Failed {
  const failure = new ServiceError("TemporarilyUnavailable", `The webhook service ${what}`).toFailure();
  return { ok: false, error: new WebhookError(failure, how), outage: how.outage };
}

function isErrorBody(error: unknown): error is ErrorBody {
  return isJsonObject(error) && typeof error.name === "string" && typeof error.message === "string";
}

function describeStranger({ status, body, text = "", location }: Answer): string {
  // Without its query, where a sign-in page carries a token.
  if (location && status >= 300 && status < 400) {
    return `a redirect (${status}) to ${location.replace(/[?#].*|(?<=\/\/)[^/]*@/g, "").slice(0, 200)}. Check url.`;
  }
  const code = isJsonObject(body) ? String(body.error_code) : CLOUDFLARE_CODE.exec(text.slice(0, 20_000))?.[1];
  if (code && Object.hasOwn(CLOUDFLARE_ERRORS, code)) {
    return `status ${status} and Cloudflare's error ${code}: ${CLOUDFLARE_ERRORS[code]}`;
  }
  if (!/^\s*</.test(text)) return `status ${status}.`;
  return `status ${status} and an HTML page in place of JSON. Is a sign-in page, firewall or proxy in front of it?`;
}

/** A proxy's page is neither a success nor a refusal, whatever its status. */
export function judgeAnswer(method: Method, answer: Answer): Outcome {
  const { status, body } = answer;
  if (isJsonObject(body)) {
    if (status >= 400 && isErrorBody(body.error)) {
      const outage = status === 503 && body.error.name === "ServiceUnavailable" && !body.error.info?.handlers_asked;
      return { ok: false, error: new WebhookError({ status, error: body.error }), outage };
    }
    const isSuccess = method === "before" ? body.is_allowed === true : Array.isArray(body.events);
    if (status < 300 && isSuccess) return { ok: true, body };
  }
  const outage = NO_CONNECTION_STATUSES.includes(status);
  const turnedAway = outage || answer.location != null || (status >= 400 && status < 500);
  const what = `did not answer; something else did, with ${describeStranger(answer)}`;
  return unanswered(what, { outage, unconfirmed: !turnedAway });
}

export function judgeThrown(cause: unknown): Outcome {
  const error = Object(cause) as { name?: string; code?: string; cause?: { code?: string } };
  const code = error.cause?.code ?? error.code;
  const message = messageOf(cause) + (typeof code === "string" ? ` (${code})` : "");
  if (neverConnected(cause)) {
    return unanswered(`could not be reached: ${message}`, { outage: true, unconfirmed: false, cause });
  }
  if (error.name === "DataCloneError" || WRONG_ENTRYPOINT.test(message)) {
    const what = `could not be called: ${message}. A binding needs entrypoint = "Webhooks".`;
    return unanswered(what, { outage: false, unconfirmed: false, cause });
  }
  return unanswered(`gave no answer: ${message}`, { outage: false, unconfirmed: true, cause });
}

export function timedOut(limitMs: number): Outcome {
  return unanswered(`gave no answer within ${limitMs / 1000} s.`, { outage: false, unconfirmed: true });
}
