import { readAnswer, readMutations } from "../../model/calls/answers.ts";
import { isEmptyList, isUnchanged } from "../../model/calls/empty-values.ts";
import { mutablePaths } from "../../model/events/mutations.ts";
import { overlaps } from "../../model/events/paths.ts";
import { requestBodyOf } from "../../model/events/secret-fields.ts";
import { isJsonObject, type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import { MAX_QUOTED_KEY_LENGTH } from "../../model/limits.ts";
import {
  type BeforeAnswer,
  describeStatus,
  type Format,
  isSuccess,
  type Sent,
  type Verdict,
  type WireEvent,
} from "../format.ts";
import { holdsDemand } from "./authgear.ts";

/** These come from a wrong URL, secret or rate, not from a decision about the user. */
const NEVER_DENY = [401, 404, 405, 429];
const LONGEST_RETRY_AFTER_MS = 30_000;
const DEFAULT_WAITS_MS = [5000, 5000, 5000];
const GIVES_REASON = /["'](?:message|error)["']\s*:/i;

function canDeny(status: number): boolean {
  return status >= 400 && status < 500 && !NEVER_DENY.includes(status);
}

function body(event: WireEvent): string {
  const { user = null, request_id = null, req } = parseJson(event.context) as JsonObject;
  const { id = null, path = null, body = null } = isJsonObject(req) ? req : {};
  const context = stringifyJson({ user, req: { id: request_id ?? id, path, body } });
  const head = `${event.test ? '"test":true,' : ""}"event":${JSON.stringify(event.type)}`;
  return `{${head},"data":${event.payload},"context":${context}}`;
}

function judgeRefusal({ status, json }: BeforeAnswer): Verdict {
  const failed: Verdict = { kind: "failed", cause: describeStatus(status) };
  if (!canDeny(status)) return failed;
  try {
    const { message, error, code } = json() as JsonObject;
    const reason = [message, error].find((text): text is string => typeof text === "string" && text.trim() !== "");
    if (reason === undefined) return failed;
    return { kind: "deny", denial: code === undefined ? { reason } : { reason, data: { code } } };
  } catch {
    return failed;
  }
}

/** For a type with `mutable` paths, what is not the user is its `mutations`. */
function judgeChanges(returned: JsonObject, { eventType, payload, context }: Sent): Verdict {
  const user = new Map(Object.entries([payload.user, context.user].find(isJsonObject) ?? {}));
  const changes = { ...returned };
  for (const [field, value] of Object.entries(returned)) if (isUnchanged(value, user.get(field))) delete changes[field];
  if (changes.is_allowed === false) return readAnswer(eventType, { reason: returned.message, ...returned });

  const fixed = Object.keys(changes).find((field) => !mutablePaths(eventType).some((path) => overlaps(path, field)));
  if (fixed === undefined) return { kind: "allow", mutations: readMutations(eventType, changes) };
  // The cause is logged, and a key of the handler's own could come from a secret that it was sent.
  const quotable = user.has(fixed) || (requestBodyOf(context) === undefined && eventType.secret_fields.length === 0);
  const name = quotable ? JSON.stringify(fixed.slice(0, MAX_QUOTED_KEY_LENGTH)) : "a field that the user lacks";
  return { kind: "failed", cause: `changed ${name}, which is not mutable` };
}

function judge(answer: BeforeAnswer, sent: Sent): Verdict {
  if (!isSuccess(answer.status)) return judgeRefusal(answer);
  const returned = answer.json();
  if (returned === undefined || isEmptyList(returned)) return { kind: "allow", mutations: {} };
  if (!isJsonObject(returned)) return { kind: "failed", cause: "answered with JSON that is not a user object" };
  return judgeChanges(returned, sent);
}

function meansNo(status: number, text: string): boolean {
  return canDeny(status) ? GIVES_REASON.test(text) : holdsDemand(status, text);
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
    "x-skygear-webhook-async": (event) => (event.blocking ? "FALSE" : "TRUE"),
  },
  before: { judge, meansNo, retryWaitsMs },
  sendsRequestBody: true,
};
