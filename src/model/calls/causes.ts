/**
 * The cause of a handler's failure may quote its answer, and so a person's address. The caller's error, the decision
 * and the attempt keep the whole cause. Health, alerts and the log are out of erasure's reach, and get it from here.
 */
import { DEMANDS } from "../events/declaration.ts";
import { MUTABLE_FIELDS } from "../events/mutations.ts";

/** The path may hold keys of the handler's choosing. What follows the last colon is always the service's own words. */
const INVALID_ANSWER = /^(gave an answer that is not valid: )(.*)(: .*)$/s;
const CHANGED_KEY = /^(changed|dropped) ".*"/s;
const REDIRECT_TARGET = /; its Location is .*/s;
const OWN_KEYS = new Set(["is_allowed", "reason", "data", "mutations", "claims", ...MUTABLE_FIELDS, ...DEMANDS]);

/** The path as far as its keys are those of the protocol. */
function knownPart(path: string): string {
  const keys = path.split(".");
  const foreign = keys.findIndex((key) => !OWN_KEYS.has(key));
  return foreign < 0 ? path : [...keys.slice(0, foreign), "<key>"].join(".");
}

/** The cause, without any text that came from the handler's answer. */
export function withoutAnswerText(cause: string): string {
  const [, start, path, problem] = INVALID_ANSWER.exec(cause) ?? [];
  if (path !== undefined) return `${start}${knownPart(path)}${problem}`;
  return cause.replace(CHANGED_KEY, "$1 a field").replace(REDIRECT_TARGET, "");
}
