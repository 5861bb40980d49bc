import type { Mutations } from "../../../model/events/mutations.ts";
import { canonicalJson, type JsonObject, stringifyJson } from "../../../model/json/json.ts";
import type { UserRow } from "../payloads.ts";
import type { Setup } from "../setup.ts";

function unsavable(field: keyof Mutations, why: string): Error {
  return new Error(`A handler set ${field}, which cannot be saved: ${why}`);
}

function checkMetadata(metadata: JsonObject): void {
  const exact = stringifyJson(metadata);
  if (JSON.stringify(JSON.parse(exact)) === exact) return;
  throw unsavable("metadata", "better-auth would round an integer in it. Send that as a string.");
}

/** `emailVerified` lets accounts be linked by address, so a verified phone number must not set it. */
function checkVerifyInfo({ verify_info, is_verified }: Mutations, user: UserRow): void {
  if (canonicalJson(verify_info) === canonicalJson({ [user.email]: is_verified })) return;
  if (canonicalJson(verify_info) === "{}" && !is_verified) return;
  throw unsavable("verify_info", "better-auth keeps one flag, for the user's address, and that is also is_verified.");
}

/** The columns of the user that hold these mutations. Throws if one has no place. */
export function columnsFor(mutations: Mutations, user: UserRow, { auth, hasMetadata }: Setup): JsonObject {
  const canBan = auth.hasPlugin("admin");
  const { metadata, verify_info, is_verified, is_disabled } = mutations;
  if (metadata && !hasMetadata) throw unsavable("metadata", "the plugin has the option metadata: false.");
  if (metadata) checkMetadata(metadata);
  if (verify_info) checkVerifyInfo(mutations, user);
  if (is_disabled && !canBan) throw unsavable("is_disabled", "it needs better-auth's admin plugin.");
  return {
    ...(metadata && { metadata }),
    ...(is_verified !== undefined && { emailVerified: is_verified }),
    ...(is_disabled !== undefined && canBan && { banned: is_disabled }),
    // The expiry of an earlier ban would lift this one.
    ...(is_disabled && !user.banned && { banExpires: null }),
  };
}
