import type { Demands } from "../../model/calls/calls.ts";
import { NEUTRAL_REASON } from "../../model/calls/misconfiguration.ts";
import type { UserMutations } from "../../model/events/mutations.ts";
import { isJsonObject, type JsonObject, stringifyJson } from "../../model/json/json.ts";
import type { Answers, WebhookEvent } from "./event.ts";
import { jsonProblem } from "./json-problem.ts";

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
 * Fails the operation because the receiver cannot decide. The end user reads a neutral reason, and the service shows
 * `problem` to the operator.
 */
export function misconfigured({ format }: AnyEvent, problem: string): Response {
  const verdict = { is_allowed: false, reason: NEUTRAL_REASON, misconfigured: problem };
  if (format !== "skygear-next") return answer(stringifyJson(verdict), 200, () => verdict);
  return answer(stringifyJson({ message: NEUTRAL_REASON, misconfigured: problem }), 403, () => verdict);
}

/** Throws if JSON would lose a part of `value`, so that the delivery fails where it would have had no effect. */
export function requireJson(helper: string, name: string, value: unknown): void {
  const problem = jsonProblem(name, value);
  if (problem) throw new TypeError(`${helper}: ${problem}.`);
}

/** A demand for a second factor must not be dropped, nor become a failure that `on_failure: "allow"` lets through. */
function demandsProblem({ format }: AnyEvent, given: unknown, demands: JsonObject): string | undefined {
  const problem = jsonProblem("demands", isJsonObject(given) && "then" in given ? given : demands);
  if (problem) return `The handler's demands cannot be sent: ${problem}.`;
  const isDropped = format === "skygear-next" && Object.values(demands).some(Boolean);
  return isDropped ? "The format skygear-next cannot carry the handler's demands." : undefined;
}

function demandsIn(given: unknown): JsonObject {
  const { constraints, rate_limits, bot_protection } = isJsonObject(given) ? given : ({} as JsonObject);
  return { constraints, rate_limits, bot_protection };
}

/** An allowing answer that a function gave as a plain object. It goes whole, so the service can warn of a stray key. */
export function allowAsGiven(event: AnyEvent, verdict: JsonObject): Response {
  const problem = demandsProblem(event, verdict, demandsIn(verdict));
  if (problem) return misconfigured(event, problem);
  requireJson("createReceiver", "answer", verdict);
  if (event.format !== "skygear-next") return allowing(verdict);
  return verdict.mutations ? allowing(verdict.mutations) : allow(event);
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
  const known = demandsIn(demands);
  const problem = demandsProblem(event, demands, known);
  if (problem) return misconfigured(event, problem);
  return event.format === "skygear-next" ? answer(null, 204, () => ({})) : allowing({ is_allowed: true, ...known });
}

/**
 * Lets the operation go on with these fields of the user set, or for a type with `mutable` paths, with the values at
 * those. Each is replaced whole. Throws a `TypeError` for what JSON cannot hold, such as a promise, a `Set` or `NaN`.
 *
 * @example
 * return mutate(event, { metadata: { ...event.payload.user.metadata, plan: "trial" } });
 * return mutate(event, { user: { roles: ["buyer"] } }); // user.pre_create
 */
export function mutate<Event extends BeforeEvent>(
  event: Event,
  mutations: RuleOf<Event, "mutations", UserMutations>,
): Response {
  requireJson("mutate", "mutations", mutations);
  return allowing(event.format === "skygear-next" ? (mutations as object) : { is_allowed: true, mutations });
}

/** Data that cannot be written is left out: a throw would be a 500, which `on_failure: "allow"` lets through. */
function withData(denial: JsonObject, data: JsonObject): string {
  try {
    const problem = jsonProblem("data", data.data);
    if (problem) console.error(`authhooks: deny: ${problem}. The operation is denied all the same.`);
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
