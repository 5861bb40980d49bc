/**
 * What Supabase is told. It reads every 200 as a yes, unless the body is exactly its error shape with a message that
 * is not empty. It shows that message to the end user.
 */

import type { Allowed, BeforeCall, Denial } from "../model/calls/calls.ts";
import { withoutAnswerText } from "../model/calls/causes.ts";
import type { Failure } from "../model/errors.ts";
import { canonicalJson, type JsonObject, objectOf, stringifyJson } from "../model/json/json.ts";
import { byteLength } from "../model/values/bytes.ts";

export type HookAnswer = { claims?: JsonObject } | { error: { http_code: number; message: string } };

export interface Outcome {
  answer: HookAnswer;
  /** What went wrong, for the operator. It names no person. A denial has none. */
  problem?: string;
}

/** Supabase refuses a larger answer. */
const MAX_ANSWER_BYTES = 200 * 1024;
const MAX_MESSAGE_LENGTH = 2000;
const TOKEN_TYPE = "before_token_create";
const DENIED = "This request is not allowed.";
const UNAVAILABLE = "This request could not be completed. Try again later.";

export const ACCEPTED: Outcome = { answer: {} };

function errorAnswer(status: number, message: string): HookAnswer {
  return { error: { http_code: status, message: message.slice(0, MAX_MESSAGE_LENGTH).toWellFormed() } };
}

/** With 503, Supabase's client keeps a session whose refresh has failed. With a 4xx it would sign the user out. */
export function unavailable(problem: string): Outcome {
  return { answer: errorAnswer(503, UNAVAILABLE), problem };
}

/**
 * For a mistake in the set-up. Whoever tries it out sees the cause, so `problem` must name no handler. It is no 500,
 * because Supabase's client drops the message of every 5xx.
 */
export function misconfigured(problem: string): Outcome {
  return { answer: errorAnswer(422, problem), problem };
}

export function untaken(type: string): Outcome {
  return misconfigured(`The message was not sent, because no handler takes ${type}.`);
}

export function redeclared(type: string): Outcome {
  return misconfigured(`The message was not sent, because the app has declared a type of its own as ${type}.`);
}

/** The outcome of a `before()` or `after()` call that did not succeed. */
export function refused({ status, error }: Failure): Outcome {
  const { reasons, errors, handler, cause, field } = error.info ?? {};
  // `errors` is the `skygear` error format's name for them.
  const denials = reasons ?? errors;
  if (status === 403 && Array.isArray(denials)) {
    const given = (denials as Denial[]).map(({ reason }) => reason.trim()).filter(Boolean);
    return { answer: errorAnswer(403, [...new Set(given)].join(" ") || DENIED) };
  }
  // These messages quote keys which the end user chose.
  if (error.reason === "NestingTooDeep") return unavailable("The user's metadata is nested too deeply.");
  if (/metadata\./.test(String(field))) return unavailable("The user's metadata has a value that cannot be sent.");
  if (handler === undefined) return unavailable(error.message);
  const what = typeof cause === "string" ? `failed: ${withoutAnswerText(cause)}` : "did not answer in time.";
  return unavailable(`The handler "${handler}" ${what}`);
}

function holdsBigInteger(value: unknown): boolean {
  if (typeof value === "object" && value !== null) return Object.values(value).some(holdsBigInteger);
  return typeof value === "bigint";
}

function claimsProblem(given: JsonObject, claims: JsonObject): string | undefined {
  if (Object.keys(claims).some((name) => !Object.hasOwn(given, name) && holdsBigInteger(claims[name]))) {
    return "added a claim with an integer that Supabase would round; send it as a string";
  }
  return isTooLarge(claims) ? "took the claims over Supabase's limit of 200 KiB" : undefined;
}

function isTooLarge(claims: JsonObject): boolean {
  return byteLength(stringifyJson({ claims })) > MAX_ANSWER_BYTES;
}

/** Why Supabase cannot do what a handler has asked for, if it cannot. */
export function mutationProblem(call: BeforeCall, { payload, mutations }: Allowed): string | undefined {
  const isToken = call.type === TOKEN_TYPE;
  const user = objectOf(call.payload.user);
  // A handler may answer with a field as it got it, which asks for nothing.
  const changed = Object.keys(mutations).filter(
    (field) => !(isToken && field === "claims") && canonicalJson(mutations[field]) !== canonicalJson(user[field]),
  );
  if (changed.length > 0) return `changed ${changed.join(", ")}, which Supabase cannot apply`;
  return mutations.claims ? claimsProblem(objectOf(call.payload.claims), objectOf(payload.claims)) : undefined;
}

/** The outcome of a `before()` call that was allowed, with each handler's answer checked by `mutationProblem`. */
export function allowed(call: BeforeCall, { payload }: Allowed): Outcome {
  if (call.type !== TOKEN_TYPE) return ACCEPTED;
  const claims = objectOf(payload.claims);
  return isTooLarge(claims) ? unavailable("The claims are over Supabase's limit of 200 KiB.") : { answer: { claims } };
}
