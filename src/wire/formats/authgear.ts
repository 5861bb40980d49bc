import { readAnswer } from "../../model/calls/answers.ts";
import { DEMANDS } from "../../model/events/declaration.ts";
import { isJsonObject } from "../../model/json/json.ts";
import {
  type BeforeAnswer,
  describeStatus,
  type Format,
  isSuccess,
  type Sent,
  type Verdict,
  type WireEvent,
} from "../format.ts";

const GIVES_DEMAND = new RegExp(String.raw`["'](?:${DEMANDS.join("|")})["']\s*:(?!\s*(?:null|\[\s*\]|\{\s*\}))`, "i");

function body({ id, seq, type, payload, context, test }: WireEvent): string {
  const head = `${test ? '"test":true,' : ""}"version":1,"id":"${id}","seq":${seq},"type":${JSON.stringify(type)}`;
  return `{${head},"payload":${payload},"context":${context}}`;
}

function judge({ status, json }: BeforeAnswer, { eventType }: Sent): Verdict {
  if (!isSuccess(status)) return { kind: "failed", cause: describeStatus(status) };
  const answer = json();
  if (isJsonObject(answer)) return readAnswer(eventType, answer);
  const found = answer === undefined ? "an empty body" : "JSON that is not an object";
  return { kind: "failed", cause: `answered with ${found}; expected {"is_allowed": true or false}` };
}

/** "Yes, with a second factor" must not become a plain yes because the answer is broken and skipped. */
export function holdsDemand(status: number, text: string): boolean {
  return isSuccess(status) && GIVES_DEMAND.test(text);
}

export const authgear: Format = {
  signatureHeader: "x-authgear-body-signature",
  body,
  before: { judge, meansNo: holdsDemand },
};
