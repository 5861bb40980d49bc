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

const INDEX = /^\d+$/;

function collect(holder: unknown, path: string, found: unknown[]): void {
  const [first = ""] = path.split(".", 1);
  const isSequence = Array.isArray(holder) || typeof holder === "string";
  const isOwn = isSequence && (first === "length" || INDEX.test(first));
  if (Array.isArray(holder) && !isOwn) {
    for (const item of holder) collect(item, path, found);
    return;
  }
  const members = (isOwn || isJsonObject(holder) ? Object(holder) : {}) as JsonObject;
  const before = found.length;
  let hasKey = false;
  for (let dot = path.indexOf("."); dot >= 0; dot = path.indexOf(".", dot + 1)) {
    if (!Object.hasOwn(members, path.slice(0, dot))) continue;
    hasKey = true;
    collect(members[path.slice(0, dot)], path.slice(dot + 1), found);
  }
  if (Object.hasOwn(members, path)) {
    // A key with dots in it settles that the field is not missing.
    if (hasKey) found.push(...found.splice(before).filter((value) => value !== undefined));
    addWithItems(members[path], found);
  } else if (!hasKey && !Array.isArray(holder)) found.push(undefined);
}

function addWithItems(value: unknown, found: unknown[]): void {
  found.push(value);
  if (Array.isArray(value)) for (const item of value) addWithItems(item, found);
}

/**
 * All that a path of a filter means, as in `secret_fields`: a list on the way stands for each of its items, a number
 * picks one item, and a key may itself hold dots. A list at the end gives itself and its items. A missing field gives
 * `undefined`.
 */
export function valuesAt(root: unknown, path: string): unknown[] {
  const found: unknown[] = [];
  collect(root, path, found);
  return found;
}

/** The dotted path that is probably meant by one in JSONPath, as a JSON Pointer, or with brackets or stray spaces. */
export function toDottedPath(path: string): string {
  const unrooted = path
    .replace(/\p{Cf}/gu, "")
    .replace(/^#?\/.*/s, (pointer) => pointer.replace(/^#?\//, "").replaceAll("/", "."));
  const keys = unrooted
    .replace(/\[\s*(["']?)(.*?)\1\s*\]/g, ".$2")
    .split(".")
    .map((key) => key.trim());
  return keys.filter((key, index) => key !== "" && key !== "*" && !(index === 0 && key === "$")).join(".");
}

/** What is wrong with a path that is written in another notation, and so finds nothing. */
export function notationProblem(path: string): string | undefined {
  const dotted = toDottedPath(path);
  if (dotted === path) return undefined;
  const advice = dotted === "" ? "name a key" : `write ${JSON.stringify(dotted)}`;
  return `${JSON.stringify(path)} is not a path of keys joined by dots; ${advice}`;
}
