/** What handlers may answer to each kind of blocking type. */
import { describe, expect, test } from "vitest";
import { expectRefusal, hmacHex } from "../../support/expectations.ts";
import { logText } from "../../support/logs.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { allow, deny } from "../../support/receiver.ts";
import { user, userCreated } from "../../support/service.ts";
import { eventually, sleep } from "../../support/wait.ts";
import { answer, gates, refusal, stage } from "./stage.ts";

const SKIPPABLE = { on_failure: "allow" };
const signUp = userCreated().payload;

describe("a declared type", () => {
  const name = "invoice.sending";
  const settings = { event_types: [{ name, blocking: true, mutable: ["invoice.note", "invoice.terms", "total"] }] };
  const payload = { invoice: { id: 7, note: "old", terms: { days: 30, fee: 1 } }, total: 5 };

  test("has each path replaced whole, for the next handler and in the result", async () => {
    const first = allow({ invoice: { note: "first", terms: { days: 7 } } });
    const { app, bodies } = await gates(
      name,
      [first, allow({ invoice: { note: "", terms: null }, total: 0 })],
      settings,
    );
    const invoice = { note: "", terms: { days: 7 } };
    expect(await app.before(name, payload)).toEqual({
      ok: true,
      is_allowed: true,
      payload: { invoice: { id: 7, ...invoice }, total: 0 },
      mutations: { invoice, total: 0 },
    });
    expect((await bodies(1))[0].payload).toEqual({ invoice: { id: 7, note: "first", terms: { days: 7 } }, total: 5 });
  });

  test.each([
    [{ invoice: { id: 8 } }, "mutations.invoice.id: is not mutable"],
    [{ invoice: "text" }, "mutations.invoice: must be an object"],
    [{ "invoice.note": "flat" }, "is not mutable"],
    [{ is_disabled: true }, "mutations.is_disabled: is not mutable"],
  ])("fails on the mutations %j", async (mutations, cause) => {
    const { app } = await gates(name, [allow(mutations)], settings);
    expectRefusal(await app.before(name, payload), 502, "WebHookFailed", cause);
  });

  test("gains a missing object on the way to a path, and never loses another value there", async () => {
    const { app } = await gates(name, [allow({ invoice: { note: "new" } })], settings);
    expect((await app.before(name, {})).payload).toEqual({ invoice: { note: "new" } });
    expectRefusal(await app.before(name, { invoice: [1] }), 502, "WebHookFailed", "other than an object");
  });

  test("keeps a mutated number as it was written", async () => {
    const { app } = await gates(name, [{ body: '{"is_allowed":true,"mutations":{"total":19.90}}' }], settings);
    const { text } = await app.api("POST", "/before", `{"type":"${name}","payload":{"rate":2.0,"total":1}}`);
    expect(text).toContain('"payload":{"rate":2.0,"total":19.90},"mutations":{"total":19.90}');
  });

  test("without mutable has the user's fields if it is named before_, and else none", async () => {
    const event_types = [{ name: "before_login" }, { name: "login", blocking: true }];
    const { app } = await stage([{ events: ["before_login", "login"], reply: allow({ is_disabled: true }) }], {
      event_types,
    });
    expect((await app.before("before_login", { user: { id: "u" } })).payload.user.is_disabled).toBe(true);
    expectRefusal(await app.before("login", { user: { id: "u" } }), 502, "WebHookFailed", "login takes no mutations");
  });

  test("is matched by no pattern, and refused by after()", async () => {
    const { app, counts } = await stage([{ events: ["*", "before_*"] }, { events: [name], reply: allow() }], settings);
    expect(await app.before(name, payload)).toMatchObject({ ok: true });
    expectRefusal(await app.after([{ type: name, payload }]), 400, "InvalidInput", "events[0].type", "before()");
    expect(await counts()).toEqual([0, 1]);
  });

  test("is a sync hook in the skygear-next format, whose answer is the mutations", async () => {
    const { app, hooks } = await gates(name, [{ json: { total: 9 } }], settings, { format: "skygear-next" });
    expect((await app.before(name, payload)).mutations).toEqual({ total: 9 });
    expect((await hooks[0].requests())[0].headers["x-skygear-webhook-async"]).toBe("FALSE");
  });

  test("keeps its secret fields out of logs and decisions, whatever a handler echoes", async () => {
    const event_types = [{ name: "before_invite", secret_fields: ["email"] }];
    const secret = "hidden@shop.example";
    const { app, bodies } = await gates("before_invite", [deny(`Not ${secret}`), allow({ [secret]: 1 })], {
      event_types,
    });
    expect((await app.before("before_invite", { email: secret })).error.info.reasons).toEqual([
      { reason: `Not ${secret}` },
    ]);
    expect((await bodies())[0].payload).toEqual({ email: secret });
    const [decision] = await decisions(app);
    expect(decision).toMatchObject({ email: null, steps: [{ outcome: "denied" }, { outcome: "failed" }] });
    expect(JSON.stringify(decision) + logText()).not.toContain(secret);
  });
});

function decisions(app) {
  return eventually(async () => {
    const found = (await app.api("GET", "/decisions")).body.decisions;
    return found?.length > 0 && found;
  });
}

describe("token claims", () => {
  const type = "before_token_create";
  const claims = { sub: "u", aud: ["shop"], nickname: null, address: {} };
  const ask = (app, given = claims) => app.before(type, { user: { id: "u" }, claims: given });

  test("can be added, and a later handler may change what an earlier one added", async () => {
    const replies = [
      allow({ claims: { ...claims, plan: "a", beta: true } }),
      allow({ claims: { ...claims, plan: "b" } }),
    ];
    const { app, bodies } = await gates(type, replies);
    const { payload, mutations, warnings } = await ask(app);
    expect([payload.claims, mutations]).toEqual([{ ...claims, plan: "b" }, { claims: { ...claims, plan: "b" } }]);
    expect((await bodies(1))[0].payload.claims.beta).toBe(true);
    expect(warnings).toEqual([expect.stringContaining('"h1" replaced claims without keys that an earlier handler')]);
  });

  test("that a later handler keeps bring no warning", async () => {
    const added = [{ plan: "a" }, { plan: "b", beta: true }];
    const { app } = await gates(
      type,
      added.map((more) => allow({ claims: { ...claims, ...more } })),
    );
    expect((await ask(app)).warnings).toBeUndefined();
  });

  test("of metadata, a later handler is warned of dropping an earlier one's keys, not the caller's", async () => {
    const payload = { user: { id: "u", metadata: { old: 1 } }, identities: [] };
    const warningsAfter = async (...metadata) => {
      const { app } = await gates(
        "before_user_create",
        metadata.map((one) => allow({ metadata: one })),
      );
      return (await app.before("before_user_create", payload)).warnings;
    };
    expect(await warningsAfter({ old: 1, a: 1 }, { a: 2 })).toBeUndefined();
    expect(await warningsAfter({ old: 1, a: 1 }, { old: 1 })).toEqual([expect.stringContaining("replaced metadata")]);
  });

  test.each([
    [type, { claims: { plan: "a" } }, '"claims" at the top', "takes only claims"],
    [type, { mutation: { claims: { plan: "a" } } }, '"mutation" at the top', 'inside "mutations"'],
    ["oidc.jwt.pre_create", { claims: { plan: "a" } }, '"claims" at the top', "takes only jwt.payload"],
    ["before_user_delete", { is_disabled: true }, '"is_disabled" at the top', 'inside "mutations"'],
  ])("%s warns of %j beside is_allowed, in a call and in a test", async (name, members, ...texts) => {
    const { app } = await gates(name, [{ json: { is_allowed: true, ...members } }]);
    const result = await app.before(name, { user: { id: "u" }, identities: [], claims, jwt: { payload: {} } });
    const tested = (await app.api("POST", "/handlers/h0/test")).body;
    for (const { ok, warnings } of [result, tested]) {
      expect([ok, warnings.length]).toEqual([true, 1]);
      for (const text of texts) expect(warnings[0]).toContain(text);
    }
  });

  test.each([
    [{ claims: { ...claims, sub: "admin" } }, 'changed "sub"'],
    [{ claims: { ...claims, aud: ["shop", "bank"] } }, 'changed "aud"'],
    [{ claims: { ...claims, address: { city: "Oslo" } } }, 'changed "address"'],
    [{ claims: { ...claims, nickname: undefined } }, 'dropped "nickname"'],
    [{ claims: { plan: "a" } }, 'dropped "sub"'],
    [{ claims: [] }, 'dropped "sub"'],
    [{ claims: "text" }, "mutations.claims: must be an object"],
    [{ metadata: {} }, "set only claims"],
  ])("%j is a failed delivery, and a skipped one changes nothing", async (mutations, cause) => {
    const { app } = await gates(type, [allow(mutations)]);
    expectRefusal(await ask(app), 502, "WebHookFailed", cause);
    expect((await app.api("POST", "/handlers/h0/test")).body.ok).toBe(false);
    await app.api("PATCH", "/handlers/h0", SKIPPABLE);
    const { payload, mutations: saved } = await ask(app);
    expect([payload.claims, saved]).toEqual([claims, {}]);
  });

  test("stay the caller's own where a handler's language rounds or rewrites them", async () => {
    const returned = '{"id":12345678901234567000,"address":[],"at":"1970-01-01T00:00:00.000Z","role":"a"}';
    const { app } = await gates(type, [{ body: `{"is_allowed":true,"mutations":{"claims":${returned}}}` }]);
    const given = { id: 12345678901234567890n, address: {}, at: new Date(0), role: undefined };
    expect((await ask(app, given)).mutations.claims).toEqual({ ...given, role: "a" });
  });
});

describe("today's Authgear", () => {
  const kim = { id: "u1", standard_attributes: { email: "kim@shop.example" }, custom_attributes: { a: 1 }, roles: [] };
  const identities = [{ id: "i1", type: "login_id", user_id: "u1", claims: { email: "kim@shop.example" } }];
  const flow = { authentication_context: { authentication_flow: { type: "login", name: "default" }, user: null } };
  const token = { payload: { sub: "u1" } };
  const PAYLOADS = {
    "user.pre_create": { user: kim, identities },
    "user.profile.pre_update": { user: kim },
    "user.pre_schedule_deletion": { user: kim },
    "user.pre_schedule_anonymization": { user: kim },
    "oidc.jwt.pre_create": { user: kim, identities, jwt: token },
    "oidc.id_token.pre_create": { user: kim, identities, id_token: token },
    "authentication.pre_initialize": flow,
    "authentication.post_identified": { ...flow, identification: { identification: "email" } },
    "authentication.pre_authenticated": flow,
  };
  const TYPES = Object.keys(PAYLOADS);
  const mfa = { amr: ["mfa"] };
  const run = async (type, replies, handler) =>
    (await gates(type, replies, {}, handler)).app.before(type, PAYLOADS[type]);

  test.each(TYPES)("%s arrives signed, and its first denial ends the chain without a reason", async (type) => {
    const { app, hooks, counts } = await stage([
      { events: ["*", "before_*"] },
      { events: [type], reply: refusal(), secret: "theirs", ...SKIPPABLE },
      { events: [type], reply: allow() },
    ]);
    const context = {
      triggered_by: "user",
      preferred_languages: ["de"],
      audit_context: { http_url: "https://a.example" },
    };
    const error = expectRefusal(await app.before(type, PAYLOADS[type], context), 403, "WebHookDisallowed");
    expect(error.info.reasons).toEqual([{ reason: "" }]);
    expect(await counts()).toEqual([0, 1, 0]);
    const [{ json, body, headers }] = await hooks[1].requests();
    expect(json).toMatchObject({ type, payload: PAYLOADS[type], context });
    expect(headers["x-authgear-body-signature"]).toBe(hmacHex("theirs", body));
    expectRefusal(await app.before(type, {}), 400, "InvalidInput", "payload.");
  });

  test.each(TYPES.slice(0, 4))("%s has each given field of the user replaced whole", async (type) => {
    const first = allow({ user: { custom_attributes: { plan: "trial" }, roles: ["buyer"] } });
    const second = allow({ user: { standard_attributes: [], roles: null, groups: ["eu"] } });
    const set = { custom_attributes: { plan: "trial" }, roles: ["buyer"], standard_attributes: {}, groups: ["eu"] };
    const { payload, mutations } = await run(type, [first, second]);
    expect([payload.user, mutations]).toEqual([{ id: "u1", ...set }, { user: set }]);
  });

  test.each([{ user: { roles: "admin" } }, { user: { groups: [1] } }, { user: { id: "u2" } }, { metadata: {} }])(
    "the mutations %j fail",
    async (mutations) => {
      expectRefusal(await run("user.pre_create", [allow(mutations)]), 502, "WebHookFailed", "mutations.");
    },
  );

  test.each(["jwt", "id_token"])(
    "claims are only added to the %s, and other types' branches are ignored",
    async (key) => {
      const type = `oidc.${key}.pre_create`;
      const mutations = { [key]: { payload: { sub: "u1", plan: "gold" } } };
      expect(await run(type, [allow({ ...mutations, user: { roles: ["admin"] } })])).toEqual({
        ok: true,
        is_allowed: true,
        payload: { ...PAYLOADS[type], ...mutations },
        mutations,
        warnings: [expect.stringContaining("mutations.user")],
      });
      expectRefusal(await run(type, [allow({ [key]: { payload: { sub: "u2" } } })]), 502, "WebHookFailed", '"sub"');
    },
  );

  test("of each demand the last one given wins whole, over HTTP too", async () => {
    const type = "authentication.pre_initialize";
    const bot_protection = { mode: "always" };
    const rate_limits = { "authentication.account_enumeration": { weight: 0 } };
    const { app } = await gates(type, [
      answer({ constraints: mfa, bot_protection, rate_limits: { "authentication.general": { weight: 2 } } }),
      answer({ constraints: { amr: null }, bot_protection: [], rate_limits }),
    ]);
    const allowed = { is_allowed: true, payload: flow, mutations: {}, constraints: mfa, rate_limits, bot_protection };
    expect(await app.before(type, flow)).toEqual({ ok: true, ...allowed });
    expect((await app.api("POST", "/before", { type, payload: flow })).body).toEqual(allowed);
  });

  test.each([
    answer({ constraints: { amr: ["retina"] } }),
    answer({ constraints: { amrs: ["mfa"] } }),
    answer({ constraints: "mfa" }),
    answer({ rate_limits: { "authentication.general": { weight: -1 } } }),
    answer({ bot_protection: { mode: "sometimes" } }),
    answer({ constraints: mfa, mutations: { other: 1 } }),
    { body: '{"is_allowed":true,"constraints":{"amr":["mfa"],}}' },
  ])("the broken demand %j fails, and on_failure never skips it", async (reply) => {
    expectRefusal(await run("authentication.pre_initialize", [reply], SKIPPABLE), 502, "WebHookFailed");
  });

  test("a demand that a type does not take is a warning", async () => {
    const demands = answer({ constraints: mfa, bot_protection: { mode: "always" } });
    const late = await run("authentication.pre_authenticated", [demands]);
    expect([late.constraints, late.bot_protection]).toEqual([mfa, undefined]);
    expect(late.warnings).toEqual([expect.stringMatching(/"h0" gave bot_protection/)]);
    const native = await (await gates("before_*", [demands])).app.before("before_user_create", signUp);
    expect([native.constraints, native.warnings.length]).toEqual([undefined, 2]);
  });

  test("a denial's title is kept, for every type", async () => {
    const denial = { title: "Closed", reason: "We open again in May." };
    expect((await run("user.pre_create", [refusal(denial)])).error.info.reasons).toEqual([denial]);
    const { app } = await gates("before_*", [refusal(denial), refusal({ title: null, reason: "No." })]);
    expect((await app.before("before_user_create", signUp)).error.info.reasons).toEqual([denial, { reason: "No." }]);
  });
});

describe("the user's fields", () => {
  const manual = (is_manually_verified) => ({ is_manually_verified });
  const email = (verified) => ({ verify_info: { email: verified } });

  test.each([
    [{}, [manual(true)], true],
    [{}, [{ ...manual(true), ...email(false) }], true],
    [{}, [manual(true), email(false)], true],
    [{}, [manual(true), manual(false)], false],
    [{}, [{ ...manual(true), is_verified: false }], false],
    [{}, [{ ...manual(false), ...email(true) }], true],
    [{ is_verified: true, ...manual(true), ...email(false) }, [manual(false)], false],
    [{ is_verified: true, ...manual(true), ...email(true) }, [manual(false)], true],
  ])("of %j with the answers %j have is_verified %s", async (fields, answers, is_verified) => {
    const { app } = await gates("before_*", answers.map(allow));
    const { payload, mutations } = await app.before("before_user_create", userCreated("u", fields).payload);
    expect(payload.user).toEqual(user("u", Object.assign({}, fields, ...answers, { is_verified })));
    expect({ ...user("u", fields), ...mutations }).toEqual(payload.user);
  });

  test.each([
    ["authgear", allow({ metadata: [] }), { metadata: {} }],
    ["authgear", allow({ verify_info: [] }), { verify_info: {}, is_verified: false }],
    ["authgear", allow({ metadata: { a: null }, is_verified: null, other: null }), { metadata: { a: null } }],
    ["standard", allow({ is_disabled: true, metadata: null }), { is_disabled: true }],
    [
      "skygear-next",
      { json: { id: "user-1", metadata: [], is_verified: null, is_disabled: true } },
      { is_disabled: true },
    ],
    ["skygear-next", { json: [] }, {}],
  ])("in the %s format are read from %j as another language means it", async (format, reply, mutations) => {
    const { app } = await gates("before_*", [reply], {}, { format });
    expect((await app.before("before_user_create", signUp)).mutations).toEqual(mutations);
  });
});

describe("an answer that says no", () => {
  const ask = async (format, reply) =>
    (await gates("before_*", [reply], {}, { format, ...SKIPPABLE })).app.before("before_user_create", signUp);

  test.each([
    ["authgear", refusal({ reason: "No.", mutations: [] })],
    ["authgear", refusal({ reason: "No.", mutations: { metadata: null } })],
    ["standard", deny("No.")],
    ["skygear-next", refusal({ reason: "No." })],
    ["skygear-next", refusal({ message: "No." })],
  ])("in the %s format as %j denies", async (format, reply) => {
    expect(expectRefusal(await ask(format, reply), 403, "WebHookDisallowed").info.reasons).toEqual([{ reason: "No." }]);
  });

  test.each([
    { status: 403, body: '{"message": "No' },
    { status: 400, json: { error: { message: "No." } } },
    { status: 422, json: { message: "" } },
    { status: 403, body: "{'Message': 'No.'}" },
  ])("in the skygear-next format as %j fails, and on_failure never skips it", async (reply) => {
    expectRefusal(await ask("skygear-next", reply), 502, "WebHookFailed");
  });
});

describe("the chain", () => {
  test("shows a filter the payload as mutated so far, and records a step for each handler that it called", async () => {
    const events = ["before_user_create"];
    const { app, counts } = await stage([
      { events, reply: deny("never asked"), filter: { "payload.user.metadata.risk": "high" } },
      { events, reply: allow({ metadata: { risk: "high" } }) },
      { events, reply: { status: 500 }, ...SKIPPABLE },
      { events, reply: deny("Closed"), filter: { "payload.user.metadata.risk": "high", "context.user_id": 7 } },
      { events, reply: { drop: true } },
    ]);
    expectRefusal(await app.before(events[0], signUp, { user_id: 7 }), 403, "WebHookDisallowed");
    expect(await counts()).toEqual([0, 1, 1, 1, 1]);
    const step = { status_code: 200, duration_ms: expect.any(Number), reason: null, error: null, mutated: [] };
    const [{ outcome, steps }] = await decisions(app);
    expect(outcome).toBe("denied");
    expect(steps).toEqual([
      { ...step, handler: "h1", outcome: "allowed", mutated: ["metadata"] },
      { ...step, handler: "h2", outcome: "skipped", status_code: 500, error: "answered with status 500" },
      { ...step, handler: "h3", outcome: "denied", reason: "Closed" },
      { ...step, handler: "h4", outcome: "failed", status_code: null, error: expect.stringContaining("network") },
    ]);
  });

  test("gives a 503 when the app's object uses up the total timeout, and works again when it answers", async () => {
    const { app, change, counts } = await gates("before_*", [allow()], { before: { total_timeout_seconds: 0.2 } });
    const call = () => app.api("POST", "/before", { type: "before_user_create", payload: signUp });
    let [released, holdMs] = [false, 300];
    const stop = intercept("call", async ({ name }, proceed) => {
      if (name === "planBefore") await (holdMs ? sleep(holdMs) : eventually(() => released));
      return proceed();
    });
    // The first call learns the timeout from the late answer. The second does not wait for one.
    expectRefusal(await call(), 503, "TemporarilyUnavailable", "within 0.2 s");
    holdMs = 0;
    const refused = await call();
    expectRefusal(refused, 503, "TemporarilyUnavailable", "within 0.2 s");
    expect([refused.headers.has("retry-after"), await counts()]).toEqual([true, [0]]);

    stop();
    await change({ before: { total_timeout_seconds: 60 } });
    released = true;
    await eventually(async () => (await call()).status === 200);
  });

  test("works with a plan from an object that still runs release 1", async () => {
    const { app } = await gates("before_*", [allow({ is_disabled: true })], { event_types: ["before_login"] });
    intercept("call", async ({ name }, proceed) => {
      const reply = await proceed();
      if (name !== "planBefore") return reply;
      const { eventType: _, log: __, ...value } = reply.value;
      return { value };
    });
    expect((await app.before("before_login", { user: { id: "u" } })).payload.user.is_disabled).toBe(true);
    const update = await app.before("before_user_update", { reason: "verification", user: { id: "u" } });
    expect(update.payload).toEqual({ reason: "verification", user: { id: "u" }, is_disabled: true });
  });
});
