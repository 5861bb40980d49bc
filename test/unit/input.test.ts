import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { matchesFilter } from "../../src/model/events/filter.ts";
import { checkJson } from "../../src/model/json/intake.ts";
import { canonicalJson, parseJson, parsePlainJson, stringifyJson, withMember } from "../../src/model/json/json.ts";
import { utf8 } from "../../src/model/values/bytes.ts";
import { parseBoundMs, parseTimeMs } from "../../src/model/values/time.ts";
import { maskUrl } from "../../src/model/values/url-secrets.ts";
import { echoesOf, responseText } from "../../src/wire/response-text.ts";

describe("numbers", () => {
  const number = fc.stringMatching(/^-?(0|[1-9]\d{0,20})(\.\d{1,20})?([eE][+-]?\d{1,2})?$/);

  test("are written as they were read, and have the canonical form of their value", () => {
    const property = fc.property(number, number, fc.string(), (a, b, noise) => {
      const text = `{"a":${a},"b":[${JSON.stringify(`${noise}:${a},`)},${b}],"__proto__":${b}}`;
      expect(stringifyJson(parseJson(text))).toBe(text);
      expect(stringifyJson(parseJson(` {"a" : ${a}\n}`))).toBe(`{"a":${a}}`);
      expect(canonicalJson(parseJson(text))).toBe(canonicalJson(parsePlainJson(text)));
    });
    return fc.assert(property, { seed: 11, numRuns: 500 });
  });

  test("keep their spelling in a copy, until they are replaced", () => {
    const read = parseJson('{"a":2.0,"b":3.0}');
    expect(stringifyJson({ ...read, b: 4 })).toBe('{"a":2.0,"b":4}');
    expect(stringifyJson(withMember(read, "b", { b: 3 }))).toBe('{"a":2.0,"b":3}');
    expect(stringifyJson(withMember({ c: 1 }, "b", read))).toBe('{"c":1,"b":3.0}');
    expect(canonicalJson(read)).toBe('{"a":2,"b":3}');
    expect(Reflect.ownKeys(parsePlainJson('{"a":2.0}'))).toEqual(["a"]);
  });
});

test("a class instance is its fields or its toJSON; what JSON would empty is refused by name", () => {
  class User {
    id = "u";
  }
  expect(() => checkJson({ user: new User(), link: new URL("https://shop.example") })).not.toThrow();
  for (const value of [new Map(), new Set(), new Error(), new Uint8Array(), /x/]) {
    expect(() => checkJson({ value })).toThrow(`value: an instance of ${value.constructor.name} cannot be sent`);
  }
  expect(() => checkJson(Object.assign(new User(), { score: Number.NaN }))).toThrow("score: a number");
});

test.each([
  ["20260131", "2026-01-31"],
  [20260131, "2026-01-31"],
  ["2099", "2099-01-01"],
  [0, "1970-01-01"],
  ["1769817600", "2026-01-31"],
  ...["20260231", "31012026", "260131", "202601", "2026.01", "20260131.5", "1769817600000"].map((text) => [
    text,
    undefined,
  ]),
])("the time %j is %s", (value, date) => {
  expect(parseTimeMs(value)).toBe(date && Date.parse(date));
});

test("a small number is no bound, since it is more likely a duration than a time in 1970", () => {
  for (const value of [7, "30", 0.5, 3600, 86_400, 2_592_000, 315_360_000, "0026-01-31T00:00"]) {
    expect(parseBoundMs(value), String(value)).toBeUndefined();
  }
  for (const value of [0, 1999, 2026, 20_000_131, "1970-01-02", 1_769_817_600]) {
    expect(parseBoundMs(value), String(value)).toBe(parseTimeMs(value));
  }
});

test.each([
  [
    "https://fn.example/api/hook?code=a1/b+c==&v=2&debug",
    "https://fn.example/api/hook?code=[redacted]&v=[redacted]&debug",
  ],
  [
    "https://chat.example/services/T0123/B0456/Xy7Kp2Qm9Lr4Tz8Vb1Nc5Wd3",
    "https://chat.example/services/T0123/B0456/[redacted]",
  ],
  [
    "https://flow.example/webhook/0b1c2d3e-aaaa-4bbb-8ccc-123456789012/run",
    "https://flow.example/webhook/[redacted]/run",
  ],
  ["https://flow.example/qwhzkxmvbnrtpldsjfgy", "https://flow.example/[redacted]"],
  ["/hook?Xy7Kp2Qm9Lr4Tz8V==#key=abc", "/hook?[redacted]#key=[redacted]"],
  ["binding://HANDLER_NOTIFICATIONS/a?k=v", "binding://HANDLER_NOTIFICATIONS/a?k=[redacted]"],
  ...["https://crm.example", "https://crm.example/api/v2/user-created-hook/onUserCreate/notifications.php"].map(
    (url) => [url, url],
  ),
])("%s is shown as %s", (url, masked) => {
  expect([maskUrl(url), maskUrl(masked)]).toEqual([masked, masked]);
});

describe("a stored answer", () => {
  const TOKEN = "Qm9v/a2tl+ZXBlcjEyMw==";
  const kept = (text, ...secrets) => responseText({ status: 500, body: utf8(text) }, echoesOf(secrets));
  const hex = (character, digits) => character.charCodeAt(0).toString(16).padStart(digits, "0");
  const ESCAPES = [
    (c) => c,
    (c) => `\\u${hex(c, 4)}`,
    (c) => `\\\\u${hex(c, 4).toUpperCase()}`,
    (c) => `%${hex(c, 2)}`,
    (c) => `%25${hex(c, 2)}`,
    (c) => `&#x${hex(c, 2).toUpperCase()};`,
    (c) => `\\u0026#${c.charCodeAt(0)};`,
    (c) => ({ "/": "\\/", "+": "&plus;" })[c] ?? c,
  ];

  test("has a secret masked however its characters are escaped, and wherever it is cut off", () => {
    const escapes = fc.array(fc.constantFrom(...ESCAPES), { minLength: TOKEN.length, maxLength: TOKEN.length });
    const property = fc.property(escapes, fc.nat(), (chosen, cut) => {
      const echo = chosen.map((write, at) => write(TOKEN[at])).join("");
      expect(kept(`got "${echo}" \\o/`, `Bearer ${TOKEN}`)).toBe('got "[redacted]" \\o/');
      const broken = { status: 500, body: utf8(`got ${echo.slice(0, cut % echo.length)}`), problem: {} };
      const firstPadding = chosen[TOKEN.indexOf("=")]("=");
      expect(["got ", "got [redacted]", `got [redacted]${firstPadding}`]).toContain(
        responseText(broken, echoesOf([TOKEN])),
      );
    });
    return fc.assert(property, { seed: 10, numRuns: 300 });
  });

  test.each([
    ["2", "error 4012, retry in 2 s", "error 4012, retry in 2 s"],
    ["prod", "product of prod", "product of [redacted]"],
    [`Basic ${btoa("kim:hunter22")}`, "bad password hunter22", "bad password [redacted]"],
    ["theme=dark; sid=8f3a9c1d77e2", '{"sid":"8f3a9c1d77e2"}', '{"sid":"[redacted]"}'],
    [TOKEN, TOKEN.replace("+", " "), "[redacted]"],
  ])("with the header value %s, %s reads %s", (value, answer, shown) => {
    expect(kept(answer, value)).toBe(shown);
  });

  test("in UTF-16 is masked too", () => {
    expect(responseText({ status: 500, body: Buffer.from(`no ${TOKEN}`, "utf16le") }, echoesOf([TOKEN]))).toBe(
      "no [redacted]",
    );
  });
});

describe("a filter", () => {
  const payload = parseJson(`{
    "reason": "login", "total": 19.90, "big": 12345678901234567891, "claims": {"https://shop.example/role": "admin", "https://shop": {}, "a.b": [{"c.d": 1}]},
    "none": null, "tags": ["a", "b"], "empty": {},
    "user": {"id": 42, "email": "Kim@Shop.Example"}, "identities": [{"type": "oauth"}, {"type": "password", "n": 1}]
  }`);
  const subject = {
    type: "user_sync",
    payload: { ...payload, at: new Date(0), unset: undefined },
    context: { ip: "::1" },
  };

  test.each([
    "{}",
    '{"payload.claims.https://shop.example/role": "admin", "payload.claims.a.b.c.d": 1, "payload.claims.a.b.0.c.d": 1}',
    '{"payload": {"claims": {"https://shop.example/role": {"$in": ["admin"], "$ne": null}}}}',
    '{"payload.tags.length": 2, "payload.tags": {"$in": [["a", "b"], {"a": 1}]}}',
    '{"type": "user_sync", "context.ip": "::1"}',
    '{"payload.user.email": {"$endsWith": "@shop.EXAMPLE", "$startsWith": "kim"}, "payload.reason": {"$ne": "signup"}}',
    '{"payload": {"user": {"id": 42.0}}}',
    '{"payload.total": {"$eq": 19.9, "$gt": 19, "$gte": 19.9, "$lt": 20, "$lte": 19.9}}',
    '{"payload.big": {"$eq": 12345678901234567891, "$gt": 12345678901234567890, "$gte": 1}}',
    '{"payload.user.id": {"$lt": 12345678901234567890, "$in": [1, 42], "$nin": ["42"]}}',
    '{"payload.tags": "b", "payload.tags.0": "a", "payload": {"tags": ["a", "b"]}}',
    '{"payload.identities.type": "password", "payload.identities.n": {"$exists": true}}',
    '{"payload.none": null, "payload.missing": null, "payload": {"none": {"$exists": true}}}',
    '{"payload.none.deeper": {"$exists": false}, "payload.unset": {"$exists": false}, "payload.toString": {"$exists": 0}}',
    '{"payload.missing": {"$ne": 1, "$nin": [1], "$not": {"$endsWith": "x"}}}',
    '{"$or": [{"type": "other"}, {"$and": [{"payload.reason": "login"}, {"$not": {"payload.total": 1}}]}]}',
    '{"payload.at": {"$gte": "1970", "$lt": "1971"}, "payload.empty": {"$eq": {}}}',
  ])("%s matches, and its negation does not", (filter) => {
    expect([matchesFilter(filter, subject), matchesFilter(`{"$not": ${filter}}`, subject)]).toEqual([true, false]);
  });

  test.each([
    '{"payload.big": 12345678901234567890}',
    '{"payload.user.id": "42"}',
    '{"payload.user.id": {"$startsWith": "4"}}',
    '{"payload.user.email": {"$endsWith": ".exampl."}}',
    '{"payload.total": {"$gt": "1"}}',
    '{"payload.missing": {"$lt": 1}}',
    '{"payload.tags": {"$ne": "a"}}',
    '{"payload.identities.type": {"$nin": ["password"]}}',
    '{"payload.identities.type": {"$not": {"$startsWith": "pass"}}}',
    '{"payload.identities.type": null}',
    '{"payload.user.id": 1, "payload": {"user": {"id": 42}}}',
  ])("%s does not match", (filter) => {
    expect(matchesFilter(filter, subject)).toBe(false);
  });
});
