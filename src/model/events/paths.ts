/** Reading and replacing the value at a dotted path, given as its keys. Nothing is changed in place. */
import { isJsonObject, type JsonObject, withMember } from "../json/json.ts";

export function valueAt(root: unknown, keys: readonly string[]): unknown {
  let value = root;
  for (const key of keys) value = isJsonObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  return value;
}

/** `target` with what `source` has at this path. What is missing on the way becomes an object. */
export function withPath(target: unknown, [key = "", ...rest]: readonly string[], source: JsonObject): JsonObject {
  const holder = isJsonObject(target) ? target : {};
  if (rest.length === 0) return withMember(holder, key, source);
  return { ...holder, [key]: withPath(valueAt(holder, [key]), rest, source[key] as JsonObject) };
}

/** A copy of an object or a list with other members, in which numbers stay as they were written. */
export function withMembers(holder: object, members: JsonObject): unknown {
  return Array.isArray(holder) ? Object.assign([], holder, members) : { ...holder, ...members };
}

/** Whether one path is the other, or lies inside it. */
export function overlaps(first: string, second: string): boolean {
  return `${first}.`.startsWith(`${second}.`) || `${second}.`.startsWith(`${first}.`);
}
