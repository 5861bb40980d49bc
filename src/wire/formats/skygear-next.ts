import * as z from "zod";
import { isBeforeType } from "../../model/events/event-types.ts";
import { mutableFields } from "../../model/events/payloads.ts";
import { requestBodyOf } from "../../model/events/secret-fields.ts";
import { canonicalJson, isJsonObject, type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import { MAX_QUOTED_KEY_LENGTH } from "../../model/limits.ts";
import { validate } from "../../model/values/validation.ts";
import { type BeforeAnswer, describeStatus, type Format, isSuccess, type Verdict, type WireEvent } from "../format.ts";

/** These come from a wrong URL, secret or rate, not from a decision about the user. */
const NEVER_DENY = [401, 404, 405, 429];
const LONGEST_RETRY_AFTER_MS = 30_000;
const DEFAULT_WAITS_MS = [5000, 5000, 5000];

const changesSchema = z.object(mutableFields);

function body(event: WireEvent): string {
  const { user = null, request_id = null, req } = parseJson(event.context) as JsonObject;
  const { id = null, path = null, body = null } = isJsonObject(req) ? req : {};
  const context = stringifyJson({ user, req: { id: request_id ?? id, path, body } });
  const head = `${event.test ? '"test":true,' : ""}"event":${JSON.stringify(event.type)}`;
  return `{${head},"data":${event.payload},"context":${context}}`;
}

function judgeRefusal({ status, json }: BeforeAnswer): Verdict {
  const failed: Verdict = { kind: "failed", cause: describeStatus(status) };
  if (status < 400 || status >= 500 || NEVER_DENY.includes(status)) return failed;
  try {
    const { message, error, code } = json() as JsonObject;
    const reason = [message, error].find((text): text is string => typeof text === "string" && text.trim() !== "");
    if (reason === undefined) return failed;
    return { kind: "deny", denial: code === undefined ? { reason } : { reason, data: { code } } };
  } catch {
    return failed;
  }
}

/** A receiver that parses numbers as doubles hands a big integer back rounded, without meaning to change it. */
function isUnchanged(answered: unknown, sent: unknown): boolean {
  const rounded = (value: unknown): string => canonicalJson(JSON.parse(stringifyJson(value ?? null)));
  const text = canonicalJson(answered);
  return text === canonicalJson(sent) || text === rounded(sent);
}

function judge(answer: BeforeAnswer, sent: { payload: JsonObject; context: JsonObject }): Verdict {
  if (!isSuccess(answer.status)) return judgeRefusal(answer);
  const returned = answer.json();
  if (returned === undefined) return { kind: "allow", mutations: {} };
  if (!isJsonObject(returned)) return { kind: "failed", cause: "answered with JSON that is not a user object" };
  const user = new Map(Object.entries([sent.payload.user, sent.context.user].find(isJsonObject) ?? {}));
  const changes = Object.entries(returned).filter(([field, value]) => !isUnchanged(value, user.get(field)));
  const [fixed] = changes.find(([field]) => !Object.hasOwn(mutableFields, field)) ?? [];
  if (fixed !== undefined) {
    // The cause is logged, and a key of the handler's own could come from the secret request body.
    const quotable = user.has(fixed) || requestBodyOf(sent.context) === undefined;
    const name = quotable ? JSON.stringify(fixed.slice(0, MAX_QUOTED_KEY_LENGTH)) : "a field that the user lacks";
    return { kind: "failed", cause: `changed ${name}, which is not mutable` };
  }
  const mutations = Object.fromEntries(changes);
  validate(changesSchema, mutations);
  return { kind: "allow", mutations };
}

function retryWaitsMs(status: number, retryAfterMs: number | undefined): number[] {
  if (status !== 429 && status !== 503) return [];
  return retryAfterMs !== undefined && retryAfterMs < LONGEST_RETRY_AFTER_MS ? [retryAfterMs] : DEFAULT_WAITS_MS;
}

export const skygearNext: Format = {
  signatureHeader: "x-skygear-webhook-signature",
  body,
  headers: {
    "x-skygear-webhook-req-id": (event) => event.id,
    "x-skygear-webhook-async": (event) => (isBeforeType(event.type) ? "FALSE" : "TRUE"),
  },
  before: { judge, retryWaitsMs },
  sendsRequestBody: true,
};
