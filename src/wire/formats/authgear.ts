import * as z from "zod";
import { mutableFields } from "../../model/events/payloads.ts";
import { isJsonObject } from "../../model/json/json.ts";
import { validate } from "../../model/values/validation.ts";
import { type BeforeAnswer, describeStatus, type Format, isSuccess, type Verdict, type WireEvent } from "../format.ts";

const allowSchema = z.compile(
  z.object({ is_allowed: z.boolean(), mutations: z.strictObject(mutableFields).nullish() }),
);
const denySchema = z.object({
  reason: z.string().regex(/\S/, "must not be empty"),
  mutations: z
    .custom((value) => isJsonObject(value) && Object.keys(value).length === 0, "cannot come with a denial")
    .nullish(),
});

function body({ id, seq, type, payload, context, test }: WireEvent): string {
  const head = `${test ? '"test":true,' : ""}"version":1,"id":"${id}","seq":${seq},"type":${JSON.stringify(type)}`;
  return `{${head},"payload":${payload},"context":${context}}`;
}

function judge({ status, json }: BeforeAnswer): Verdict {
  if (!isSuccess(status)) return { kind: "failed", cause: describeStatus(status) };
  const answer = json();
  if (!isJsonObject(answer)) {
    const found = answer === undefined ? "an empty body" : "JSON that is not an object";
    return { kind: "failed", cause: `answered with ${found}; expected {"is_allowed": true or false}` };
  }
  if (answer.is_allowed === false) {
    const { reason } = validate(denySchema, answer);
    return { kind: "deny", denial: answer.data === undefined ? { reason } : { reason, data: answer.data } };
  }
  validate(allowSchema, answer);
  return { kind: "allow", mutations: answer.mutations ?? {} };
}

export const authgear: Format = { signatureHeader: "x-authgear-body-signature", body, before: { judge } };
