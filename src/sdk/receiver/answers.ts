import type { Demands } from "../../model/calls/calls.ts";
import type { UserMutations } from "../../model/events/mutations.ts";
import { isJsonObject, type JsonObject, stringifyJson } from "../../model/json/json.ts";
import type { Answers, WebhookEvent } from "./event.ts";

/** The answers need the event because `skygear-next` handlers answer in a way of their own. */
type AnyEvent = Pick<WebhookEvent, "format">;
export type BeforeEvent<Rules = unknown> = AnyEvent & { type: string } & Answers<{ blocking: true } & Rules>;

type RuleOf<Event, Rule extends string, Otherwise> =
  Event extends Answers<Record<Rule, infer Given>> ? (unknown extends Given ? Otherwise : Given) : Otherwise;

/**
 * `asJson` is what `res.json(answer)` sends, always with a 200. A bare `Response` would be written as `{}`, a failed
 * delivery that `on_failure: "allow"` lets through.
 */
function answer(body: string | null, status: number, asJson: () => unknown): Response {
  const headers = body === null ? undefined : { "content-type": "application/json" };
  return Object.defineProperty(new Response(body, { status, headers }), "toJSON", { value: asJson });
}

function allowing(body: object): Response {
  return answer(stringifyJson(body), 200, () => body);
}

/**
 * Lets the operation go on. It also acknowledges an AFTER event, so it can end any handler. Authgear's
 * `authentication.*` types take `demands` for the caller to enforce.
 *
 * @example
 * return allow(event);
 * return allow(event, { constraints: { amr: ["mfa"] } });
 */
export function allow<Event extends AnyEvent>(event: Event, demands?: RuleOf<Event, "demands", Demands>): Response {
  const { constraints, rate_limits, bot_protection } = isJsonObject(demands) ? demands : ({} as JsonObject);
  if (event.format !== "skygear-next") return allowing({ is_allowed: true, constraints, rate_limits, bot_protection });
  // That format has no place for them, and a demand for a second factor must not be dropped.
  if (constraints || rate_limits || bot_protection) {
    return deny(event as AnyEvent as BeforeEvent, "The format skygear-next cannot carry the handler's demands.");
  }
  return answer(null, 204, () => ({}));
}

/**
 * Lets the operation go on with these fields of the user set, or for a type with `mutable` paths, with the values at
 * those. Each is replaced whole.
 *
 * @example
 * return mutate(event, { metadata: { ...event.payload.user.metadata, plan: "trial" } });
 * return mutate(event, { user: { roles: ["buyer"] } }); // user.pre_create
 */
export function mutate<Event extends BeforeEvent>(
  event: Event,
  mutations: RuleOf<Event, "mutations", UserMutations>,
): Response {
  return allowing(event.format === "skygear-next" ? (mutations as object) : { is_allowed: true, mutations });
}

/** Data that cannot be written is left out: a throw would be a 500, which `on_failure: "allow"` lets through. */
function withData(denial: JsonObject, data: JsonObject): string {
  try {
    return stringifyJson({ ...denial, ...data });
  } catch {
    return stringifyJson(denial);
  }
}

/**
 * Fails the operation. The end user may see `reason`, `title` and `data`. The format `skygear-next` carries only the
 * reason and `data.code`.
 *
 * @example
 * return deny(event, "Sign-ups are closed.", { reopens: "Monday" });
 * return deny(event, { title: "Closed", reason: "We open again in May." });
 */
export function deny(event: BeforeEvent, why?: string | { title?: string; reason?: string }, data?: unknown): Response {
  const given = typeof why === "object" && why !== null ? why : { reason: why };
  const [title, text] = [given.title, given.reason].map((part) =>
    /\S/.test(String(part ?? "")) ? String(part) : undefined,
  );
  // An empty reason must still deny.
  const reason = text ?? title ?? "Denied.";
  const code = isJsonObject(data) ? data.code : undefined;
  const isNext = event?.format === "skygear-next";
  const verdict = withData(
    { is_allowed: false, reason, title },
    { data: isNext && code !== undefined ? { code } : data },
  );
  // Parsed anew, since `res.json` would throw on a `BigInt`.
  const asJson = (): unknown => JSON.parse(verdict);
  return isNext ? answer(withData({ message: reason }, { code }), 403, asJson) : answer(verdict, 200, asJson);
}
