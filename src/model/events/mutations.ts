import { isJsonObject, type JsonObject } from "../json/json.ts";
import { fixedType } from "./catalog.ts";
import type { EventType } from "./declaration.ts";
import { valueAt, withPath } from "./paths.ts";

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

export const MUTABLE_FIELDS: readonly string[] = [
  "metadata",
  "verify_info",
  "is_verified",
  "is_manually_verified",
  "is_disabled",
];

/** The paths that an answer's `mutations` may give. */
export function mutablePaths({ mutable }: EventType): readonly string[] {
  return mutable ?? MUTABLE_FIELDS;
}

export function mutatedPaths(type: EventType, mutations: JsonObject): string[] {
  return mutablePaths(type).filter((path) => valueAt(mutations, path.split(".")) !== undefined);
}

/** `target` with each path that `mutations` gives replaced whole. */
export function withMutatedPaths(type: EventType, target: JsonObject, mutations: JsonObject): JsonObject {
  return mutatedPaths(type, mutations).reduce((result, path) => withPath(result, path.split("."), mutations), target);
}

function meetsCriteria(verifyInfo: JsonObject, criteria: VerifyCriteria): boolean {
  const verified = Object.values(verifyInfo).map((value) => value === true);
  return verified.includes(true) && (criteria === "any" || !verified.includes(false));
}

/** Adds the `is_verified` that follows from an answer, unless it set that too. `user` is the user until then. */
export function withDerivedVerification(asked: UserMutations, user: JsonObject, criteria: VerifyCriteria): JsonObject {
  const { is_verified, is_manually_verified, verify_info } = asked;
  if (is_verified !== undefined || (verify_info ?? is_manually_verified) === undefined) return { ...asked };
  if ((is_manually_verified ?? user.is_manually_verified) === true) return { ...asked, is_verified: true };
  if (verify_info) return { ...asked, is_verified: meetsCriteria(verify_info, criteria) };
  const earned = isJsonObject(user.verify_info) ? meetsCriteria(user.verify_info, criteria) : user.is_verified;
  return earned === user.is_verified ? { ...asked } : { ...asked, is_verified: earned };
}

/** For mutations of the user's fields. In a `user_update`, `user` is the old snapshot and the changes stand beside it. */
export function applyMutations(type: string, payload: JsonObject, mutations: UserMutations): JsonObject {
  if (fixedType(type)?.changesBesideUser) return { ...payload, ...mutations };
  return isJsonObject(payload.user) ? { ...payload, user: { ...payload.user, ...mutations } } : payload;
}

/** The event's user as the operation leaves it, if the event has one. */
export function resultingUser({ changesBesideUser }: EventType, payload: JsonObject): JsonObject | undefined {
  if (!isJsonObject(payload.user)) return undefined;
  const changed = changesBesideUser ? MUTABLE_FIELDS.filter((field) => payload[field] != null) : [];
  return { ...payload.user, ...Object.fromEntries(changed.map((field) => [field, payload[field]])) };
}
