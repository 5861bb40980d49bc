import type { AfterCall, AfterResult, BeforeCall, BeforeResult } from "../../model/calls/calls.ts";
import type { ErrorBody } from "../../model/errors.ts";
import { isJsonObject, type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import { checkSendable, messageOf, unanswered, WebhookError } from "./error.ts";

/**
 * A service binding to the entrypoint `Webhooks`.
 *
 * @example
 * interface Env { WEBHOOKS: WebhooksBinding }
 */
export interface WebhooksBinding {
  before(call: BeforeCall & { app: string }): Promise<BeforeResult>;
  after(call: AfterCall & { app: string }): Promise<AfterResult>;
}

interface OverBinding {
  app: string;
  /** The second form is how `wrangler types` declares a binding to another project's Worker. */
  binding: WebhooksBinding | { fetch: unknown };
}

interface OverHttp {
  app: string;
  /** Where the service runs, such as `https://authhooks.example.workers.dev`. */
  url: string;
  /** A key of the app with the scope `publish`. */
  key: string;
  /** Used in place of the global `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

export type ClientOptions = OverBinding | OverHttp;

type Method = "before" | "after";
type Exchange = (method: Method, call: object, signal: AbortSignal) => Promise<{ answer: unknown; status?: number }>;

/** Makes one call. Resolves to the service's success, and throws a `WebhookError` for all else. */
export type Transport = (method: Method, call: object) => Promise<JsonObject>;

/** An app may give its BEFORE handlers 60 s, and the service's verdict should come first. */
const TIMEOUT_MS = { before: 65_000, after: 10_000 };
const PATHS = { before: "before", after: "events" };

function overBinding({ app, binding }: OverBinding): Exchange {
  if (!binding) throw new TypeError("createClient: binding is undefined. Is it declared under [[services]]?");
  return async (method, call) => {
    const answer = await (binding as WebhooksBinding)[method]({ ...call, app } as never);
    return answer.ok ? { answer } : { answer, status: answer.status };
  };
}

function overHttp({ app, url, key, fetch: send }: OverHttp): Exchange {
  // Checked here because `fetch` would quote a bad value, credentials included, in its error.
  const base = URL.canParse(url) ? new URL(url) : undefined;
  if (!base || !/^https?:$/.test(base.protocol) || base.username || base.password) {
    throw new TypeError("createClient: give a binding, or a url that starts with https:// and has no credentials.");
  }
  if (typeof key !== "string" || !/^[ -~]+$/.test(key.trim())) {
    throw new TypeError("createClient: key is missing or malformed. It is an app's key with the scope publish.");
  }
  const root = `${base.origin}${base.pathname.replace(/\/+$/, "")}/v1/apps/${encodeURIComponent(app)}`;
  const headers = { authorization: `Bearer ${key.trim()}`, "content-type": "application/json" };
  return async (method, call, signal) => {
    const init: RequestInit = { method: "POST", headers, body: stringifyJson(call), redirect: "manual", signal };
    const response = await (send ?? fetch)(`${root}/${PATHS[method]}`, init);
    const text = await response.text();
    try {
      return { answer: parseJson(text), status: response.status };
    } catch {
      return { answer: undefined, status: response.status };
    }
  };
}

function isErrorBody(error: unknown): error is ErrorBody {
  return isJsonObject(error) && typeof error.name === "string" && typeof error.message === "string";
}

/** A proxy's page is neither a success nor a refusal, whatever its status. */
function judge(method: Method, answer: unknown, status = 200): JsonObject {
  if (isJsonObject(answer)) {
    if (status >= 400 && isErrorBody(answer.error)) throw new WebhookError({ status, error: answer.error });
    if (status < 300 && (method === "before" ? answer.is_allowed === true : Array.isArray(answer.events)))
      return answer;
  }
  throw unanswered(`did not answer; something else did, with status ${status}.`);
}

export function createTransport(options: ClientOptions): Transport {
  if (typeof options.app !== "string" || !options.app) throw new TypeError("createClient: app is missing.");
  const exchange = "binding" in options ? overBinding(options) : overHttp(options);
  return async (method, call) => {
    checkSendable(call);
    const abort = new AbortController();
    // A race, because RPC takes no signal.
    const aborted = new Promise<never>((_, reject) => {
      abort.signal.addEventListener("abort", () => reject(abort.signal.reason));
    });
    const limitMs = TIMEOUT_MS[method];
    const timer = setTimeout(() => abort.abort(new Error(`no answer within ${limitMs / 1000} s`)), limitMs);
    const { answer, status } = await Promise.race([exchange(method, call, abort.signal), aborted])
      .catch((error: unknown) => {
        throw unanswered(`could not be reached: ${messageOf(error)}`, error);
      })
      .finally(() => clearTimeout(timer));
    return judge(method, answer, status);
  };
}
