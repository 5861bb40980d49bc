/** What each condition matches. These run on the test client, which judges with the service's own code. */
import ipaddr from "ipaddr.js";
import { describe, expect, it } from "vitest";
import { isInNetworks, readNetwork, toNetworkList } from "../../../src/model/rules/ip.ts";
import { listHas, toSortedList } from "../../../src/model/rules/sorted-list.ts";
import { createTestClient } from "../../../src/sdk/testing.ts";

const passes = (hooks, type, payload, context) =>
  hooks.before({ type, payload, context }).then(
    () => true,
    (error) => (error.status === 403 ? false : Promise.reject(error)),
  );

/** The values with which a sign-up gets past the rule. `field` is "email", or a key of the context. */
async function admitted(rule, values, field = "email") {
  const hooks = createTestClient({ rules: [{ id: "rule", ...rule }] });
  const result = [];
  for (const value of values) {
    const payload = { user: { id: "u1", email: field === "email" ? value : "kim@x.example" }, identities: [] };
    if (await passes(hooks, "before_user_create", payload, { [field]: value })) result.push(value);
  }
  return result;
}

async function expectSplit(rule, { denied, allowed }, field = "email") {
  expect(await admitted(rule, [...denied, ...allowed], field)).toEqual(allowed);
}

describe("email", () => {
  const email = [
    " Kim@X.example. ",
    "@at.example",
    "BARE.example",
    "*.corp.example",
    "@bücher.example",
    "a.b+c@gmail.com",
  ];
  const listed = ["kim@x.example", " KIM@x.EXAMPLE. ", "a@at.example", "a@bare.example", "a@b.corp.example"];
  listed.push("a@c.b.corp.example", "a@xn--bcher-kva.example", "a@BÜCHER.example", "a.b+c@gmail.com");
  const others = [
    "jo@x.example",
    "a@sub.at.example",
    "a@corp.example",
    "a@notcorp.example",
    "a@at.example.evil.example",
  ];
  others.push("k.im@x.example", "at.example@evil.example", "", null, undefined, "at.example", 7);
  const otherSpellings = ["kim+1@x.example", "ab@gmail.com", "A.B.+x@googlemail.com", "\u212aim@x.example"];
  const malformed = [
    "Kim <kim@x.example>",
    '"kim"@x.example',
    "a@at.example@evil.example",
    "a@evil.example@at.example",
  ];
  malformed.push(
    "a@evil.example,b@at.example",
    "a@at.example\u0000",
    "a@a\u200bt.example",
    "a@at.example..",
    "@at.example",
  );
  malformed.push("a b@at.example", "a@at.example/x", ["a@at.example"], `${"a".repeat(400)}@at.example`);

  it("under `if` matches every spelling of a mailbox, and looks into malformed text", () =>
    expectSplit({ if: { email } }, { denied: [...listed, ...otherSpellings, ...malformed], allowed: others }));

  it("under `unless` matches only itself, and a missing or malformed address exempts nobody", () =>
    expectSplit({ unless: { email } }, { denied: [...others, ...otherSpellings, ...malformed], allowed: listed }));

  it("under `if` sees through comments, quotes and a full-width @", () => {
    const denied = ["kim@(x)no.example", "jo(x)@ok.example", "(kim@no.example)", "kim\uff20no.example"];
    denied.push("Kim <o'neil@ok.example>", "<'o'neil@ok.example'>", "<kim@no.example'x>");
    const allowed = ["kim@(no)ok.example", "Kim <o'kim@ok.example>"];
    return expectSplit({ if: { email: ["no.example", "jo@ok.example", "o'neil@ok.example"] } }, { denied, allowed });
  });

  it("under `if` takes Gmail's two domains for one", () =>
    expectSplit({ if: { email: ["googlemail.com"] } }, { denied: ["a@gmail.com", "a@googlemail.com"], allowed: [] }));

  it("of a call with two addresses: one is enough to deny, and both are needed to exempt", async () => {
    const payload = {
      user: { id: "u1", email: "a@at.example" },
      identities: [{ id: "i", login_id: "a@evil.example" }],
    };
    for (const rule of [{ if: { email: ["evil.example"] } }, { unless: { email: ["at.example"] } }]) {
      expect(await passes(createTestClient({ rules: [{ id: "r", ...rule }] }), "before_user_create", payload)).toBe(
        false,
      );
    }
  });
});

it("disposable takes a listed domain and those below it, and no privacy relay", () => {
  const relays = [
    "privaterelay.appleid.com",
    "icloud.com",
    "duck.com",
    "mozmail.com",
    "simplelogin.com",
    "passmail.net",
    "addy.io",
  ];
  const allowed = [...relays, "gmail.com", "mailinator.com.example"].map((domain) => `a@${domain}`);
  return expectSplit({ if: { disposable: true } }, { denied: ["a@mailinator.com", "a@X.Mailinator.com."], allowed });
});

it("alias takes a + tag", () =>
  expectSplit(
    { if: { alias: true } },
    { denied: ["a+b@x.example", "a+@x.example"], allowed: ["a.b@x.example", null] },
  ));

describe("ip", () => {
  const ip = ["203.0.113.7", " 198.51.100.128/25 ", "2001:DB8:1::/48", "::ffff:192.0.2.0/120", "2001:db8::1"];
  const inside = ["203.0.113.7", "::ffff:203.0.113.7", "::ffff:cb00:7107", "198.51.100.255", "192.0.2.9"];
  inside.push("2001:db8:1:ffff::1", "2001:0db8:0000:0000:0000:0000:0000:0001");
  const outside = ["203.0.113.8", "198.51.100.127", "2001:db8:2::1", "::cb00:7107"];
  outside.push(null, undefined, "", "unknown", "203.0.113.7/32", "203.0.113.7, 10.0.0.1", "0xcb.0.113.7", 3405803783);

  it("under `if`", () => expectSplit({ if: { ip } }, { denied: inside, allowed: outside }, "ip_address"));
  it("under `unless`", () => expectSplit({ unless: { ip } }, { denied: outside, allowed: inside }, "ip_address"));
  it("finds an address among nested and adjacent ranges, as ipaddr.js does one range at a time", () => {
    let seed = 1;
    const below = (limit) => {
      seed = (seed * 48_271) % 2_147_483_647;
      return seed % limit;
    };
    // Few distinct bytes, so that ranges nest and many addresses end in zeros.
    const address = (bytes) => ipaddr.fromByteArray(Array.from({ length: bytes }, () => [0, 0, 1, 16, 255][below(5)]));
    const answers = new Set();
    for (let round = 0; round < 200; round++) {
      const ranges = Array.from({ length: 12 }, () => address(below(2) ? 4 : 16)).map((start) => [
        start,
        4 + below(start.toByteArray().length * 8 - 3),
      ]);
      const list = toNetworkList(ranges.map(([start, length]) => readNetwork(`${start}/${length}`)));
      for (const asked of [...ranges.map(([start]) => start), ...[4, 4, 4, 16, 16, 16].map(address)]) {
        const expected = ranges.some((range) => range[0].kind() === asked.kind() && asked.match(range));
        expect(isInNetworks(list, readNetwork(String(asked))), `${asked} in ${ranges}`).toBe(expected);
        answers.add(expected);
      }
    }
    expect(answers.size).toBe(2);
  });
  it("keeps the two families apart", () =>
    expectSplit(
      { unless: { ip: ["::/0"] } },
      { denied: ["192.0.2.1", "::ffff:192.0.2.1"], allowed: ["2001:db8::"] },
      "ip_address",
    ));
});

it("country ignores case, and an unknown one matches nothing", async () => {
  const [listed, others] = [
    ["DE", "de", "XK"],
    ["FR", "XX", "T1", "Germany", null],
  ];
  await expectSplit({ if: { country: ["de", "XK"] } }, { denied: listed, allowed: others }, "geo_location_code");
  await expectSplit({ unless: { country: ["de", "XK"] } }, { denied: others, allowed: listed }, "geo_location_code");
});

it("a rule denies when all of `if` holds, and not all of `unless`", () => {
  const filter = { "payload.user.email": { $startsWith: "qa" } };
  const rule = { if: { alias: true, email: ["*.example"] }, unless: { email: ["x.example"], filter } };
  const allowed = ["qa+1@x.example", "a@y.example", "a+1@y.test"];
  return expectSplit(rule, { denied: ["a+1@x.example", "qa+1@y.example"], allowed });
});

describe("on", () => {
  const [good, bad] = ["a@ok.example", "a@no.example"];
  const identity = (email) => ({ id: "i1", claims: { email } });
  const user = (email) => ({ id: "u1", email });
  const calls = {
    signUp: ["before_user_create", { user: user(bad), identities: [] }],
    authgearSignUp: ["user.pre_create", { user: { id: "u1", standard_attributes: { email: bad } }, identities: [] }],
    added: ["before_identity_create", { user: user(good), identity: identity(bad) }],
    addedMalformed: ["before_identity_create", { identity: { id: "i2", login_id_key: "email", login_id: "a" } }],
    addedUserName: ["before_identity_create", { identity: { id: "i2", login_id_key: "username", login_id: "a" } }],
    linked: ["before_identity_create", { user: user(bad), identity: { id: "i2", type: "oauth" } }],
    changed: [
      "before_identity_update",
      { user: user(good), old_identity: identity(good), new_identity: identity(bad) },
    ],
    changedAway: [
      "before_identity_update",
      { user: user(bad), old_identity: identity(bad), new_identity: identity(good) },
    ],
    login: ["before_session_create", { reason: "login", user: user(bad), identity: identity(bad) }],
    authgearLogin: ["authentication.pre_authenticated", { authentication_context: { user: user(bad) } }],
    invited: ["before_invitation_create", { organization: { id: "o" }, invitation: { id: "v", email: bad } }],
  };

  it.each([
    [undefined, ["signUp", "authgearSignUp", "added", "addedMalformed", "changed"]],
    [["login"], ["login", "authgearLogin"]],
    [
      ["before_invitation_create", "user.pre_create"],
      ["authgearSignUp", "invited"],
    ],
  ])("%j covers %j", async (on, expected) => {
    const hooks = createTestClient({ rules: [{ id: "staff", on, unless: { email: ["ok.example"] } }] });
    const denied = [];
    for (const [name, call] of Object.entries(calls)) if (!(await passes(hooks, ...call))) denied.push(name);
    expect(denied).toEqual(expected);
  });
});

it("the test client counts limits, and refuses the rules that the service would", async () => {
  const tries = ["a.b@gmail.com", "ab+1@gmail.com", "c@gmail.com", "ab@googlemail.com"];
  expect(await admitted({ limit: { count: 2, per: "mailbox", seconds: 60 } }, tries)).toEqual(tries.slice(0, 3));
  expect(() => createTestClient({ rules: [{ id: "r", if: { ip: ["x"] } }] })).toThrow("rules[0].if.ip[0]");
});

it("a sorted list finds each of its keys, and no other", () => {
  const keys = Array.from({ length: 300 }, (_, n) => `${"ü😀a".slice(n % 4)}${n}`);
  for (const size of [1, 2, 3, 150]) {
    const list = toSortedList(keys.slice(0, size));
    expect([...keys, ""].filter((key) => listHas(list, key))).toEqual(keys.slice(0, size));
  }
});
