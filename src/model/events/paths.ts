/** Reading and replacing the value at a dotted path, given as its keys. Nothing is changed in place. */
import { isJsonObject, type JsonObject } from "../json/json.ts";

export function valueAt(root: unknown, keys: readonly string[]): unknown {
  return keys.reduce(
    (holder, key) => (isJsonObject(holder) && Object.hasOwn(holder, key) ? holder[key] : undefined),
    root,
  );
}

/** What is missing on the way becomes an object. */
export function withValueAt(root: unknown, [key = "", ...rest]: readonly string[], value: unknown): JsonObject {
  const holder = isJsonObject(root) ? root : {};
  return { ...holder, [key]: rest.length > 0 ? withValueAt(valueAt(holder, [key]), rest, value) : value };
}

/** Whether one path is the other, or lies inside it. */
export function overlaps(first: string, second: string): boolean {
  return `${first}.`.startsWith(`${second}.`) || `${second}.`.startsWith(`${first}.`);
}
