import type { AfterCall, AfterResult, BeforeCall, BeforeResult } from "../../model/calls/calls.ts";
import { parsePlainJson, stringifyJson } from "../../model/json/json.ts";
import { type Answer, judgeAnswer, judgeThrown, type Method, type Outcome, timedOut } from "./outcome.ts";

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

export type Connection = OverBinding | OverHttp;

/** Makes one call, and never throws. */
export type Transport = (method: Method, call: object, limitMs: number) => Promise<Outcome>;

type Exchange = (method: Method, call: object, signal: AbortSignal) => Promise<Answer>;

const PATHS = { before: "before", after: "events" };

function overBinding({ app, binding }: OverBinding): Exchange {
  if (!binding) throw new TypeError("createClient: binding is undefined. Is it declared under [[services]]?");
  return async (method, call) => {
    const body = await (binding as WebhooksBinding)[method]({ ...call, app } as never);
    return { body, status: body?.ok === false ? body.status : 200 };
  };
}

/** The status stands even if the body is cut off: a 403 that breaks halfway is still no outage. */
async function readAnswer(response: Response): Promise<Answer> {
  const { status, headers } = response;
  const location = headers.get("location");
  const text = await response.text().catch(() => "");
  try {
    return { status, location, body: parsePlainJson(text) };
  } catch {
    return { status, location, body: undefined, text };
  }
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
    return readAnswer(await (send ?? fetch)(`${root}/${PATHS[method]}`, init));
  };
}

export function createTransport(options: Connection): Transport {
  if (typeof options.app !== "string" || !options.app) throw new TypeError("createClient: app is missing.");
  const exchange = "binding" in options ? overBinding(options) : overHttp(options);
  return (method, call, limitMs) =>
    new Promise((resolve) => {
      const abort = new AbortController();
      // The timer settles the call itself, because RPC takes no signal.
      const timer = setTimeout(() => {
        resolve(timedOut(limitMs));
        abort.abort();
      }, limitMs);
      exchange(method, call, abort.signal)
        .then((answer) => judgeAnswer(method, answer))
        .catch(judgeThrown)
        .then((outcome) => {
          clearTimeout(timer);
          resolve(outcome);
        });
    });
}
