import { BUILT_INS } from "../../model/events/catalog.ts";
import { valueAt } from "../../model/events/paths.ts";
import { isJsonObject, type JsonObject } from "../../model/json/json.ts";
import { type BeforeEvent, mutate, requireJson } from "./answers.ts";

/**
 * Lets a token be made, with these claims beside those that it has. For `before_token_create`, `oidc.jwt.pre_create`
 * and `oidc.id_token.pre_create`. Changing a claim that the caller gave is a failed delivery. Throws a `TypeError` for
 * what JSON cannot hold, such as a promise, a `Set` or `NaN`.
 *
 * @example
 * return addClaims(event, { plan: await planOf(event.payload.user.id) });
 */
export function addClaims(
  event: BeforeEvent<{ addsClaims: true }> & { payload: JsonObject },
  claims: object,
): Response {
  const type = BUILT_INS.get(event.type);
  const path = type?.addsOnly ? type.mutable?.[0]?.split(".") : undefined;
  if (!path) throw new TypeError(`addClaims: ${event.type} has no claims.`);
  requireJson("addClaims", "claims", claims);
  const added = (claims as { toJSON?(): unknown } | undefined)?.toJSON?.() ?? claims;
  if (added && !isJsonObject(added)) throw new TypeError("addClaims: claims must be an object of names and values.");
  let mutations = { ...(valueAt(event.payload, path) as JsonObject), ...(added as JsonObject) };
  for (const key of path.reverse()) mutations = { [key]: mutations };
  return mutate(event as BeforeEvent, mutations);
}
