import { isJsonObject, type JsonObject } from "../json/json.ts";

/** An id is passed on as it came. An integer too large for a double is a `BigInt`. */
export type Id = string | number | bigint;

/** The form in which an id is compared, stored and searched for: 42 and "42" are one id. */
export function idText(id: unknown): string | undefined {
  if (typeof id === "string") return id;
  return typeof id === "bigint" || Number.isSafeInteger(id) ? String(id) : undefined;
}

/** The user that an event is about. */
export function subjectOf({ user }: JsonObject): string | undefined {
  return isJsonObject(user) ? idText(user.id) : undefined;
}
