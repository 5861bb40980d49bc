import { isJsonObject, type JsonObject } from "../json/json.ts";

/** The user's fields that a BEFORE handler may set. Each is replaced whole. */
export interface Mutations {
  metadata?: JsonObject;
  verify_info?: JsonObject;
  is_verified?: boolean;
  is_disabled?: boolean;
}

/** Apart from `Mutations`, because programs describe their users as `Required<Mutations>`. */
export interface UserMutations extends Mutations {
  /** `true` also makes `is_verified` true; `false` leaves that to `verify_info`. */
  is_manually_verified?: boolean;
}

export type VerifyCriteria = "any" | "all";

export const MUTABLE_FIELDS: readonly string[] = ["metadata", "verify_info", "is_verified", "is_disabled"];

/** Adds the `is_verified` that follows from a new `verify_info`, unless the same answer set it. */
export function withDerivedVerification(mutations: Mutations, criteria: VerifyCriteria): Mutations {
  if (mutations.verify_info === undefined || mutations.is_verified !== undefined) return mutations;
  const verified = Object.values(mutations.verify_info).map((value) => value === true);
  const is_verified = verified.includes(true) && (criteria === "any" || !verified.includes(false));
  return { ...mutations, is_verified };
}

function isUserUpdate(type: string): boolean {
  return type === "before_user_update" || type === "after_user_update";
}

/** In a `user_update`, `user` is the old snapshot and the changes stand beside it. */
export function applyMutations(type: string, payload: JsonObject, mutations: Mutations): JsonObject {
  if (isUserUpdate(type)) return { ...payload, ...mutations };
  return isJsonObject(payload.user) ? { ...payload, user: { ...payload.user, ...mutations } } : payload;
}

/** The event's user as the operation leaves it, if the event has one. */
export function resultingUser(type: string, payload: JsonObject): (JsonObject & { id: string }) | undefined {
  const { user } = payload;
  if (!isJsonObject(user) || typeof user.id !== "string") return undefined;
  const changed = isUserUpdate(type) ? MUTABLE_FIELDS.filter((field) => payload[field] !== undefined) : [];
  return { ...user, ...Object.fromEntries(changed.map((field) => [field, payload[field]])), id: user.id };
}
