/** Judges what a test tells its client to answer, as the service would a handler's answer. */
import { readAnswer } from "../../model/calls/answers.ts";
import type { Allowed, Denial } from "../../model/calls/calls.ts";
import type { Consent } from "../../model/calls/consent.ts";
import { ServiceError } from "../../model/errors.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { isJsonObject, parsePlainJson, stringifyJson } from "../../model/json/json.ts";

const HANDLER = "test";

/** The value once it has been on the wire. */
export function asJson<T>(value: T): T {
  return parsePlainJson(stringifyJson(value ?? null)) as T;
}

export function handlerFailed(cause: string): ServiceError {
  return new ServiceError("WebHookFailed", `The handler "${HANDLER}" failed: ${cause}`, { handler: HANDLER, cause });
}

export function disallowed(denial: Denial): ServiceError {
  return new ServiceError("WebHookDisallowed", "The operation was denied by a webhook handler.", { reasons: [denial] });
}

/** Throws a `ServiceError` unless the verdict allows. */
export function judge(type: EventType, consent: Consent, verdict: unknown): Allowed {
  if (verdict === "timeout") {
    throw new ServiceError("WebHookTimeout", `The handler "${HANDLER}" failed: it timed out`, { handler: HANDLER });
  }
  if (verdict === "failed") throw handlerFailed("answered with status 500");
  let answer: ReturnType<typeof readAnswer>;
  try {
    const body = asJson(verdict);
    answer = readAnswer(type, isJsonObject(body) ? body : {});
  } catch (error) {
    throw handlerFailed(`gave an answer that is not valid: ${(error as Error).message}`);
  }
  if (answer.kind === "deny") throw disallowed(answer.denial);
  const problem = consent.add(answer, HANDLER);
  if (problem) throw handlerFailed(problem);
  return consent.result;
}
