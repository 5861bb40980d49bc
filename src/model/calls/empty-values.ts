/** PHP writes an empty map as `[]`. Go, Java and C# write an unset field as `null`, and Go an empty list too. */
import type * as z from "zod";
import { withMembers } from "../events/paths.ts";
import { canonicalJson, isJsonObject, type JsonObject } from "../json/json.ts";
import { validate } from "../values/validation.ts";

/** Each copies its holders, so the work on a long list of mistakes is bounded. */
const MAX_MENDS = 200;

export function isEmptyList(value: unknown): boolean {
  return Array.isArray(value) && value.length === 0;
}

function isUnset(value: unknown): boolean {
  return value == null || (isJsonObject(value) && Object.values(value).every(isUnset));
}

/** For a place that takes an object: whether nothing at all is set in it. */
export function givesNothing(value: unknown): boolean {
  return isEmptyList(value) || isUnset(value);
}

export function withoutNulls(object: JsonObject, keys: readonly string[] = Object.keys(object)): JsonObject {
  if (!keys.some((key) => object[key] === null)) return object;
  const copy = { ...object };
  for (const key of keys) if (copy[key] === null) delete copy[key];
  return copy;
}

function mendAt(value: unknown, [key, ...rest]: readonly PropertyKey[], expected: string): unknown {
  if (key !== undefined) {
    const member = mendAt((value as JsonObject)[key as string], rest, expected);
    return withMembers(value as object, { [key]: member });
  }
  if (expected === "object" && isEmptyList(value)) return {};
  return expected === "array" && value === null ? [] : value;
}

/** Checks `input` and gives it back, with `{}` or `[]` where another language's way to write them stood. */
export function validateMended(schema: z.ZodType, input: unknown, prefix: readonly PropertyKey[] = []): unknown {
  const { error } = schema.safeParse(input);
  if (!error) return input;
  let mended = input;
  for (const issue of error.issues.slice(0, MAX_MENDS)) {
    if (issue.code === "invalid_type") mended = mendAt(mended, issue.path, issue.expected);
  }
  validate(schema, mended, "InvalidInput", prefix);
  return mended;
}

/** Whether a handler gave a value back as it got it, as far as its language can: JavaScript rounds big integers. */
export function isUnchanged(answered: unknown, sent: unknown): boolean {
  if (typeof sent === "bigint") return answered === sent || answered === Number(sent) || answered === rounded(sent);
  if (isJsonObject(sent) && (isJsonObject(answered) || isEmptyList(answered))) {
    const given = new Map(Object.entries(answered as JsonObject));
    const members = Object.entries(sent).filter(([, value]) => value !== undefined);
    const isKept = ([key, value]: [string, unknown]): boolean => given.has(key) && isUnchanged(given.get(key), value);
    return given.size === members.length && members.every(isKept);
  }
  if (Array.isArray(sent) && Array.isArray(answered)) {
    return answered.length === sent.length && answered.every((item, index) => isUnchanged(item, sent[index]));
  }
  return canonicalJson(answered) === canonicalJson(sent);
}

/** What a double's shortest digits, such as 9007199254740992 or 12345678901234567000, are read back as. */
function rounded(integer: bigint): bigint | undefined {
  const digits = String(Number(integer));
  return /^-?\d+$/.test(digits) ? BigInt(digits) : undefined;
}
