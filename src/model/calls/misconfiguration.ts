/** A receiver that cannot decide on a blocking type refuses the operation, and says that its own set-up is the cause. */
import { isJsonObject } from "../json/json.ts";

/** What the end user reads in place of the receiver's words, which are meant for the operator. */
export const NEUTRAL_REASON = "This is not possible right now. Please try again later.";

/** Receivers of release 0.2.0 have no `misconfigured` member. They give one of these as the reason. */
function reasonsOfOldReceivers(type: string): string[] {
  return [
    `The receiver has no function for ${type}.`,
    `The receiver's function for ${type} gave no verdict. A blocking type needs allow(), mutate() or deny().`,
    "The format skygear-next cannot carry the handler's demands.",
  ];
}

/** The receiver's sentence for the operator, if this denial of `type` is a misconfiguration and not a decision. */
export function misconfigurationIn(answer: unknown, reason: string, type: string): string | undefined {
  const sentence = isJsonObject(answer) ? answer.misconfigured : undefined;
  if (typeof sentence === "string" && sentence.trim() !== "") return sentence;
  return reasonsOfOldReceivers(type).includes(reason) ? reason : undefined;
}

const CAUSE = "is misconfigured: its receiver has no function that decides on";

/** For health, alerts and the log, which hold no text from an answer. */
export function misconfigurationCause(type: string): string {
  return `${CAUSE} ${type}`;
}

export function isMisconfiguration(cause: string | undefined): boolean {
  return cause?.startsWith(CAUSE) ?? false;
}
