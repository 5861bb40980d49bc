import * as fc from "fast-check";
import { expect, test } from "vitest";
import { ServiceError } from "../../src/model/errors.ts";
import { checkJson, readJson } from "../../src/model/json/intake.ts";
import { canonicalJson, stringifyJson } from "../../src/model/json/json.ts";

const check = (...property) => fc.assert(fc.property(...property), { seed: 64, numRuns: 300 });
const utf8 = (text) => new Uint8Array(Buffer.from(text));
const ENCODERS = [utf8, (text) => Buffer.from(text, "utf16le"), (text) => Buffer.from(text, "utf16le").swap16()];
const value = fc.jsonValue({ stringUnit: "binary", maxDepth: 4 });
const key = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("__proto__", "constructor", "toJSON"));
const objectText = (entries) => `{${entries.map((entry) => entry.map((part) => JSON.stringify(part)).join(":"))}}`;
const entries = fc.uniqueArray(fc.tuple(key, value), { selector: ([name]) => name });

function reasonOf(work) {
  try {
    work();
  } catch (error) {
    if (error instanceof ServiceError) return error.reason;
    throw error;
  }
}

test("any JSON comes through unchanged, in UTF-8 or UTF-16, with or without a BOM", () =>
  check(entries, fc.constantFrom(...ENCODERS), fc.constantFrom("", "\ufeff"), (members, encode, bom) => {
    const text = objectText(members);
    const read = readJson(encode(bom + text));
    checkJson(read);
    expect(stringifyJson(read)).toBe(JSON.stringify(JSON.parse(text)));
  }));

test("an integer keeps its digits, and text that looks like one stays text", () =>
  check(fc.bigInt(-(10n ** 40n), 10n ** 40n), fc.string(), (integer, noise) => {
    const text = `{"n":${integer},"list":[${integer},1.5],"text":${JSON.stringify(`${noise}":${integer},`)}}`;
    expect(stringifyJson(readJson(utf8(text)))).toBe(text);
  }));

test("any bytes are read or refused with a reason; nothing else is thrown", () => {
  const damaged = fc
    .tuple(entries, fc.nat(), fc.nat(255))
    .map(([members, place, byte]) =>
      utf8(objectText(members)).map((old, at, all) => (at === place % all.length ? byte : old)),
    );
  return check(fc.oneof(fc.uint8Array(), damaged), (bytes) => {
    const reason = reasonOf(() => checkJson(readJson(bytes)));
    expect([undefined, "InvalidJson", "InvalidEncoding", "InvalidInput"]).toContain(reason);
  });
});

test("nesting passes up to 64 levels and no further, in any mix of arrays and objects", () =>
  check(fc.array(fc.boolean(), { minLength: 60, maxLength: 68 }), (levels) => {
    const text = levels.reduce((inner, isArray) => (isArray ? `[0,${inner}]` : `{"a":${inner}}`), "1");
    expect(reasonOf(() => checkJson(readJson(utf8(text))))).toBe(levels.length > 64 ? "NestingTooDeep" : undefined);
  }));

test("the canonical text ignores the order of keys, and nothing else", () =>
  check(entries, (members) => {
    const canonical = (some) => canonicalJson(readJson(utf8(objectText(some))));
    expect(canonical(members.toReversed())).toBe(canonical(members));
    if (members.length > 0) expect(canonical(members.slice(1))).not.toBe(canonical(members));
  }));
