/** What the caller gets of an allowing answer. */
import type { Allowed, BeforeCall } from "../../model/calls/calls.ts";
import { fixedType } from "../../model/events/catalog.ts";
import { DEMANDS } from "../../model/events/declaration.ts";
import { applyMutations, MUTABLE_FIELDS } from "../../model/events/mutations.ts";
import { canonicalJson, isJsonObject, type JsonObject } from "../../model/json/json.ts";

export type BeforeResult = Omit<Allowed, "is_allowed">;

/** The echoed value, with the caller's own wherever that is unchanged: over HTTP its dates have become text. */
function restored(sent: unknown, echoed: unknown): unknown {
  if (!isJsonObject(sent) || !isJsonObject(echoed))
    return canonicalJson(sent) === canonicalJson(echoed) ? sent : echoed;
  const given = new Map(Object.entries(sent));
  return Object.fromEntries(
    Object.entries(echoed).map(([key, value]) => [key, given.has(key) ? restored(given.get(key), value) : value]),
  );
}

/** Only the service knows the `mutable` paths of a type that an app can declare, so its echo says where they went. */
function mutatedPayload({ type, payload }: BeforeCall, { mutations, payload: echoed }: Allowed): JsonObject {
  if (Object.keys(mutations).length === 0) return payload;
  return fixedType(type) ? applyMutations(type, payload, mutations) : (restored(payload, echoed) as JsonObject);
}

export function toBeforeResult(call: BeforeCall, answer: Allowed): BeforeResult {
  const mutations = answer.mutations ?? {};
  const optional = [...DEMANDS, "warnings" as const].filter((key) => answer[key] != null);
  return {
    payload: mutatedPayload(call, { ...answer, mutations }),
    mutations,
    ...Object.fromEntries(optional.map((key) => [key, answer[key]])),
  };
}

/** The mutations that concern the user: its own fields, and under `user` those of a type with `mutable` paths. */
export function userMutationsOf(
  type: string,
  { payload, mutations }: BeforeResult,
): JsonObject & { user?: JsonObject } {
  const user = isJsonObject(payload.user) ? payload.user : {};
  const holds = (holder: JsonObject, key: string): boolean =>
    canonicalJson(holder[key]) === canonicalJson(mutations[key]);
  // A declared path can have the name of a user's field. Its value then stands at the top of the payload instead.
  const isPath = (key: string): boolean => !fixedType(type) && holds(payload, key) && !holds(user, key);
  const fields = Object.entries(mutations).filter(([key]) => MUTABLE_FIELDS.includes(key) && !isPath(key));
  const nested = Object.keys(isJsonObject(mutations.user) ? mutations.user : {}).map((key) => [key, user[key]]);
  return { ...Object.fromEntries(fields), ...(nested.length > 0 && { user: Object.fromEntries(nested) }) };
}
