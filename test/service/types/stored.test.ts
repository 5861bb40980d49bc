/** Declarations, and what becomes of each kind of AFTER event. */
import { runInDurableObject } from "cloudflare:test";
import { Webhook } from "svix";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { BUILT_INS } from "../../../src/model/events/catalog.ts";
import { samplePayload } from "../../../src/model/events/samples.ts";
import { canonicalJson } from "../../../src/model/json/json.ts";
import { sha256Hex } from "../../../src/model/values/bytes.ts";
import { slack } from "../../../src/wire/formats/slack.ts";
import { expectRefusal } from "../../support/expectations.ts";
import { logText } from "../../support/logs.ts";
import { advance } from "../../support/platform/clock.ts";
import { currentInvocation } from "../../support/platform/limits.ts";
import { allow } from "../../support/receiver.ts";
import { api, FAST_RETRY, user, userCreated } from "../../support/service.ts";
import { databaseText, objectText } from "../../support/stored.ts";
import { eventually } from "../../support/wait.ts";
import { stage } from "./stage.ts";

const someone = { id: "u" };
const typesOf = ({ events }) => events.map(({ type }) => type);

/** Runs a replay to its end. */
async function replay(app, body) {
  const { id } = (await app.api("POST", "/replays", { filter: {}, ...body })).body;
  return eventually(async () => {
    await advance(5000, app);
    const { body: state } = await app.api("GET", `/replays/${id}`);
    return state.status === "completed" && state;
  });
}

describe("declarations", () => {
  test.each([
    [[7], "event_types[0]: must be text"],
    [["a b"], "event_types[0]: must be 1 to 128"],
    [[{}], "event_types[0].name: is required"],
    [[{ name: "a", secret_field: ["x"] }], 'did you mean "secret_fields"'],
    [[{ name: "a", blocking: "true" }], "event_types[0].blocking: must be true or false"],
    [[{ name: "a", secret_fields: "code" }], "event_types[0].secret_fields: must be a list"],
    [[{ name: "a", secret_fields: ["codes[0]"] }], "event_types[0].secret_fields[0]: must be up to 16 keys"],
    [[{ name: "a", secret_fields: ["a..b"] }], "event_types[0].secret_fields[0]"],
    [[{ name: "before_a", mutable: ["__proto__.x"] }], "must not name __proto__"],
    [[{ name: "before_a", mutable: ["a", "a.b"] }], '"a" and "a.b" overlap'],
    [[{ name: "a", mutable: ["x"] }], "applies only to a blocking type"],
    [["a", { name: "a", blocking: true }], 'event_types[1].name: "a" is declared twice'],
    [[{ name: "PasswordResetRequested", secret_fields: [] }], "cannot be redefined"],
  ])("%j are refused", async (event_types, text) => {
    expectRefusal(await api("PUT", "/v1/apps/refused", { event_types }), 400, "InvalidConfig", text);
  });

  test.each([
    [{ events: ["user.pre_*"] }, "without the prefix before_, so name it exactly"],
    [{ events: ["OneTimeCodeR*"] }, "has secret fields"],
    [{ events: ["authhooks.handler_*"] }, "use authhooks.*"],
    [{ events: ["user.pre_create"], format: "gel" }, "the gel format has none"],
    [{ events: ["PasswordResetRequested"], format: "slack" }, "has secret fields"],
  ])("the handler %j is refused", async (handler, text) => {
    const handlers = [{ id: "h", url: "https://shop.example/h", ...handler }];
    expectRefusal(await api("PUT", "/v1/apps/refused", { handlers }), 400, "InvalidConfig", "events[0]", text);
  });

  test.each([
    [{ name: "a", secret_fields: ["payload.code"] }, "inside the payload"],
    ["OneTimeCodeRequested", "has no secret"],
  ])("the entry %j is warned of, when it is new", async (entry, text) => {
    const { app, change } = await stage([], { event_types: [entry] });
    expect(app.config.warnings).toEqual([expect.stringContaining(text)]);
    expect((await change({})).body.warnings).toBeUndefined();
  });

  test("and integer ids are in the OpenAPI document", async () => {
    const { text } = await api("GET", "/openapi.json");
    for (const part of ['"secret_fields"', '"bot_protection"', '"user_id":{"type":["string","integer","null"]}'])
      expect(text).toContain(part);
  });

  test("read back as they were given, and can be put back", async () => {
    const event_types = ["a", "a", "user_sync", { name: "b", blocking: true, mutable: ["x.y"], secret_fields: null }];
    const { app } = await stage([], { event_types });
    const { body } = await app.api("GET", "");
    expect(body.event_types).toEqual(event_types);
    expect((await app.api("PUT", "", body)).body.version).toBe(1);
  });

  test("of a name that was built in later keep its payloads, kind and subscribers", async () => {
    const names = ["user.pre_create", "user.created", "OneTimeCodeRequested", "authhooks.storage_low"];
    const { app, bodies } = await stage(
      [{ events: ["*"] }, { events: ["before_*"], reply: allow({ is_disabled: true }) }],
      {
        event_types: [...names, "after_login_failure", "before_token_create"],
      },
    );
    const payload = { one_time_code: 1, user: someone };
    const sent = await app.after([...names, "after_login_failure"].map((type) => ({ type, payload })));
    expect(typesOf(sent)).toEqual([...names, "after_login_failure", "user_sync"]);
    expect((await bodies(0, 6))[2].payload).toEqual(payload);
    expect((await app.before("before_token_create", { user: someone })).mutations).toEqual({ is_disabled: true });
  });

  test("never override a type of the first release", async () => {
    const { app } = await stage([{ events: ["*"] }], { event_types: ["PasswordResetRequested"] });
    const send = (payload) => app.after([{ type: "PasswordResetRequested", payload }]);
    expectRefusal(await send({}), 400, "InvalidInput", "reset_token");
    expect((await send({ identity_id: "i", reset_token: "t" })).events).toEqual([]);
  });

  test("can make a before_ name an AFTER type, which before_* does not get", async () => {
    const event_types = [{ name: "before_expiry", blocking: false }];
    const { app, recipients } = await stage([{ events: ["before_*"] }, { events: ["*"] }], { event_types });
    expect(await recipients(await app.publish({ type: "before_expiry", payload: {} }))).toEqual(["h1"]);
    expectRefusal(await app.before("before_expiry", {}), 400, "InvalidInput", "after()");
  });
});

describe("declared secret fields", () => {
  const type = "sms.requested";
  const event_types = [{ name: type, secret_fields: ["sms.code", "pin"] }];
  const message = (code) => ({ type, payload: { sms: { to: "+4712345678", code }, note: "open" } });
  const everywhere = async (app) => (await objectText(app)) + (await databaseText()) + logText();

  test.each([
    [type, (code) => message(code).payload],
    [type, (code) => ({ sms: [{ code }, { to: "b" }, [{ code: { deep: code } }]], pin: null })],
    [type, (code) => ({ "sms.code": code, pin: [code] })],
    ["OneTimeCodeRequested", (code) => ({ identity_id: "i", email_factor_id: "f", otc_id: "o", one_time_code: code })],
  ])("of %s reach only a handler that names it, and rest nowhere in the clear", async (name, payloadWith) => {
    const code = crypto.randomUUID();
    const { app, bodies, recipients } = await stage([{ events: ["*"] }, { events: [name], reply: { echo: true } }], {
      event_types,
    });
    const event = await app.publish({ type: name, payload: payloadWith(code) });
    const stored = await app.settled(event.id);
    expect(await recipients(event)).toEqual(["h1"]);
    expect((await bodies(1))[0].payload).toEqual(payloadWith(code));
    expect(JSON.stringify(stored.payload)).toContain("[redacted]");
    expect(stored.attempts).toMatchObject([{ response_body: null }]);
    expect(await objectText(app)).not.toContain(code);
    expect(await app.list()).toHaveLength(1);
    expect(JSON.stringify(stored) + (await everywhere(app))).not.toContain(code);
  });

  test("are redacted in place, travel with the request body, and keep their numbers as written", async () => {
    const { app, hooks } = await stage([{ events: [type], format: "skygear-next" }], { event_types });
    const payload = '{"rate":2.0,"sms":{"cost":0.10,"code":"c"},"pin":1.50}';
    const call = `{"events":[{"type":"${type}","payload":${payload}}],"context":{"req":{"body":"form"}}}`;
    const [{ id }] = (await app.api("POST", "/events", call)).body.events;
    const [{ body, json }] = await hooks[0].received();
    expect([body.includes(payload), json.context.req.body]).toEqual([true, "form"]);
    expect((await app.event(id)).payload).toEqual({
      rate: 2,
      sms: { cost: 0.1, code: "[redacted]" },
      pin: "[redacted]",
    });
  });

  test("stay out of user_sync, and of the ids that an event is stored under", async () => {
    const declared = [
      { name: "after_call", secret_fields: ["user.phone"] },
      { name: "after_hide", secret_fields: ["user.id"] },
    ];
    const { app, bodies } = await stage([{ events: ["user_sync"] }, { events: ["after_hide"], enabled: false }], {
      event_types: declared,
    });
    const sent = await app.after([
      { type: "after_call", payload: { user: { id: "u", phone: "hidden-phone" } } },
      { type: "after_hide", payload: { user: { id: "hidden-id" } } },
    ]);
    expect(typesOf(sent)).toEqual(["after_hide", "user_sync"]);
    expect((await bodies())[0].payload).toEqual({ user: someone });
    expect(await everywhere(app)).not.toMatch(/hidden-(phone|id)/);
  });

  test("leave no plain hash to guess a code from, and a repeat is one whatever was declared in between", async () => {
    const { app, change } = await stage([{ events: [type] }], { event_types: [type] });
    const send = (code, idempotency_key) => app.after([message(code)], { idempotency_key });
    const earlier = await send("111111", "open");
    await change({ event_types });
    const sealed = await send("222222", "sealed");
    const hashOf = async (code) => (await sha256Hex(canonicalJson([[type, message(code).payload, null]]))).slice(0, 24);
    const records = await runInDurableObject(app.stub(), (_, { storage }) =>
      JSON.stringify(storage.sql.exec("SELECT lower(hex(packed)) FROM calls").toArray()),
    );
    expect(records).toContain(await hashOf("111111"));
    expect(records).not.toContain(await hashOf("222222"));

    for (const declared of [event_types, [type]]) {
      await change({ event_types: declared });
      expect(await send("111111", "open")).toEqual({ ...earlier, duplicate: true });
      expect(await send("222222", "sealed")).toEqual({ ...sealed, duplicate: true });
      expectRefusal(await send("333333", "sealed"), 409, "IdempotencyKeyReused");
    }
  });

  test("are sealed by the declaration in force when they are stored", async () => {
    const { app, change } = await stage([{ events: [type], enabled: false }], {
      event_types: [{ name: type, secret_fields: ["pin"] }],
    });
    const code = crypto.randomUUID();
    // The declaration changes while the object is sealing the call by the old one.
    const gate = { reached: false, open: false };
    const encrypt = crypto.subtle.encrypt.bind(crypto.subtle);
    const spy = vi.spyOn(crypto.subtle, "encrypt").mockImplementation(async (...args) => {
      if (currentInvocation()?.operation === "accept") {
        gate.reached = true;
        await eventually(() => gate.open);
      }
      return encrypt(...args);
    });
    onTestFinished(() => spy.mockRestore());
    const accepting = app.publish({ type, payload: { pin: "1", sms: { code } } });
    await eventually(() => gate.reached);
    expect((await change({ event_types })).status).toBe(200);
    gate.open = true;
    await accepting;
    const stored = await objectText(app);
    expect([stored.includes("[redacted]"), stored.includes(code)]).toEqual([true, false]);
  });

  test("are stored once when repeats arrive together", async () => {
    const { app } = await stage([{ events: [type] }], { event_types });
    const answers = await Promise.all([1, 2, 3].map(() => app.after([message("c")], { idempotency_key: "k" })));
    expect(answers.map(({ duplicate }) => duplicate).sort()).toEqual([false, true, true]);
  });

  test("stay secret when the declaration drops them", async () => {
    const { app, change, bodies, counts } = await stage([{ events: [type] }, { events: ["*"] }], { event_types });
    const { id } = await app.publish(message("424242"));
    await app.settled(id);
    await change({ event_types: [type] });
    expect(await replay(app, { handler: "h1" })).toMatchObject({ scheduled: 0, skipped: 1 });
    await app.api("POST", `/events/${id}/redeliver`);
    expect((await bodies(0, 2))[1].payload.sms.code).toBe("424242");
    const stored = await app.settled(id, ({ attempts }) => attempts.length === 2);
    expect([stored.payload.sms.code, stored.attempts[1].response_body]).toEqual(["[redacted]", null]);
    expect(await counts()).toEqual([2, 0]);
  });

  test("are not sent again because another handler fails", async () => {
    const handlers = [{ events: [type] }, { events: [type], reply: { status: 400 } }];
    const { app, hooks } = await stage(handlers, { event_types, retry: FAST_RETRY });
    await app.publish(message("c"));
    await hooks[1].received(3);
    expect(await hooks[0].count()).toBe(1);
    await app.api("PATCH", "/handlers/h1", { enabled: false });
  });

  test("cannot be declared without a question while a wildcard's deliveries are open", async () => {
    const { app, change } = await stage([{ events: ["*"], enabled: false }], { event_types: [type] });
    const { id } = await app.publish(message("c"));
    expectRefusal(await change({ event_types }), 409, "OpenDeliveries");
    expect((await change({ event_types }, "?force=true")).status).toBe(200);
    await app.settled(id, "cancelled");
  });
});

describe("built-in types", () => {
  const all = [...BUILT_INS.values()];

  test.each(["native", "gel", "management", "authgear"])("of the %s family take their own samples", async (family) => {
    const types = all.filter((type) => type.family === family);
    const { app } = await stage([{ events: types.map(({ name }) => name), reply: allow() }]);
    for (const { name, blocking } of types) {
      const { body: tried } = await app.api("POST", "/handlers/h0/test", { type: name });
      expect(tried, name).toMatchObject({ ok: true, ...(blocking && { is_allowed: true }) });
      const { payload } = JSON.parse(tried.request.body);
      if (payload.user) expect(payload.user.email).toBe("sample@example.com");
      const send = (given) => (blocking ? app.before(name, given) : app.after([{ type: name, payload: given }]));
      expect(await send(payload), name).toMatchObject({ ok: true });
      expectRefusal(await send({}), 400, "InvalidInput", "payload.");
    }
  });

  test("Authgear's 27 non-blocking types reach *, and bring no user_sync", async () => {
    const named = (start, ends) => ends.split(" ").map((end) => `${start}${end}`);
    const names = [
      ...named(
        "user.",
        "created authenticated reauthenticated anonymous.promoted profile.updated reenabled anonymized",
      ),
      ...named("user.", "deletion_scheduled deletion_unscheduled anonymization_scheduled anonymization_unscheduled"),
      ...named("user.", "disabled deleted"),
      ...["email", "phone", "username"].flatMap((kind) => named(`identity.${kind}.`, "added removed updated")),
      ...named("identity.", "oauth.connected oauth.disconnected biometric.enabled biometric.disabled"),
      "usage.alert.triggered",
    ];
    const { app } = await stage([{ events: ["*"], enabled: false }]);
    const sent = await app.after(names.map((type) => ({ type, payload: samplePayload(type) })));
    expect([names.length, typesOf(sent), sent.warnings]).toEqual([27, names, []]);
  });

  test("Gel's one-time codes arrive flat, and need no ids of Gel's to be requested", async () => {
    const { app, hooks } = await stage([
      { events: ["OneTimeCodeRequested", "OneTimeCodeVerified"], format: "gel", ordered: true },
    ]);
    const ids = { identity_id: "6f0e", email_factor_id: "a41c", otc_id: "c9e2" };
    const events = [
      { type: "OneTimeCodeRequested", payload: { ...ids, one_time_code: "804173" } },
      { type: "OneTimeCodeVerified", payload: ids },
      { type: "OneTimeCodeRequested", payload: { phone_number: "+47", purpose: "sign-in", one_time_code: "1" } },
    ];
    const sent = await app.after(
      events.map((event) => ({ ...event, ordering_key: "k" })),
      { context: { timestamp: 0 } },
    );
    expect((await hooks[0].received(3)).map(({ json }) => json)).toEqual(
      events.map(({ type, payload }, at) => ({
        event_type: type,
        event_id: sent.events[at].id,
        timestamp: "1970-01-01T00:00:00Z",
        ...payload,
      })),
    );
    const numeric = await app.after([{ type: "OneTimeCodeRequested", payload: { one_time_code: 804173 } }]);
    expectRefusal(numeric, 400, "InvalidInput", "events[0].payload.one_time_code: must be text");
  });

  const deletion = { type: "after_user_delete", payload: { user: user("u") } };
  const logout = { type: "after_session_delete", payload: { reason: "revoke", user: user("u") } };

  test.each([
    ["a deletion", [deletion], { is_deleted: true }],
    ["a deletion and the end of a session", [deletion, logout], { is_deleted: true }],
    ["a deletion and a new sign-up", [deletion, userCreated("u")], {}],
  ])("the user_sync after %s says whether the user is deleted", async (_, events, fields) => {
    const { app, bodies } = await stage([{ events: ["user_sync"] }]);
    await app.after(events);
    expect((await bodies())[0].payload).toEqual({ user: user("u", fields) });
  });

  test.each([
    ["after_login_failure", []],
    ["after_organization_create", []],
    ["after_invitation_update", []],
    ["after_member_delete", ["user_sync"]],
    ["after_factor_create", ["user_sync"]],
  ])("%s brings %j, and no warning", async (type, types) => {
    const { app } = await stage([{ events: ["user_sync"] }]);
    const sent = await app.after([{ type, payload: samplePayload(type) }]);
    expect([typesOf(sent), sent.warnings]).toEqual([types, []]);
  });
});

describe("calls from other languages", () => {
  test("integer ids are passed on as they came, bring a user_sync and can be searched for", async () => {
    const { app, hooks } = await stage([{ events: ["*"] }], { event_types: ["after_order"] });
    const big = "9007199254740993";
    const created = `{"type":"after_user_create","payload":{"user":{"id":${big}},"identities":[{"id":1}]}}`;
    const order = '{"type":"after_order","payload":{"user":{"id":42}},"ordering_key":5}';
    const same = '{"type":"after_order","payload":{"user":{"id":"42"}}}';
    const context = '"request_id":1,"user_id":0,"identity_id":3';
    const { body } = await app.api(
      "POST",
      "/events",
      `{"events":[${created},${same},${order}],"context":{${context}}}`,
    );
    expect(typesOf(body)).toEqual(["after_user_create", "after_order", "after_order", "user_sync", "user_sync"]);
    const syncs = (await hooks[0].received(5)).filter(({ json }) => json.type === "user_sync");
    expect(syncs.map(({ body: text }) => /"payload":(.*?}})/.exec(text)[1]).sort()).toEqual([
      '{"user":{"id":42}}',
      `{"user":{"id":${big}}}`,
    ]);
    expect(syncs[0].body).toContain(context);
    const found = await Promise.all([42, big, 0].map(async (id) => (await app.list(`user_id=${id}`)).length));
    expect(found).toEqual([3, 2, 5]);
  });

  test("an integer id holds back the later events of an ordered handler", async () => {
    const { app, hooks } = await stage([{ events: ["*"], ordered: true, reply: { status: 400 } }]);
    const sent = await app.after(
      [7, "7", 8].map((identity_id) => ({ type: "IdentityCreated", payload: { identity_id } })),
    );
    await app.settled(sent.events[2].id, ({ attempts }) => attempts.length > 0);
    expect((await hooks[0].received(2)).map(({ json }) => json.payload.identity_id)).not.toContain("7");
    await app.api("PATCH", "/handlers/h0", { enabled: false });
  });

  test("null in a user_update is no change, and [] is an empty map", async () => {
    const { app, bodies } = await stage([{ events: ["*"] }]);
    const known = { reason: "administrative", user: user("u", { metadata: { a: 1 }, verify_info: { a: true } }) };
    const payload = { ...known, metadata: null, is_verified: null, verify_info: [], is_disabled: true, other: null };
    await app.publish({ type: "after_user_update", payload });
    const [update, sync] = await bodies(0, 2);
    expect(update.payload).toEqual({ ...known, verify_info: {}, is_disabled: true, other: null });
    expect(sync.payload.user).toEqual({ ...known.user, verify_info: {}, is_disabled: true });
    expect((await app.before("before_user_update", payload)).payload).toEqual(update.payload);
  });

  test("[] stands for an empty payload, context or claims, and null for an empty list", async () => {
    const { app, bodies } = await stage([{ events: ["ping", "user.created"] }], { event_types: ["ping"] });
    const events = [
      { type: "ping", payload: [], ordering_key: null },
      { type: "user.created", payload: { user: someone, identities: null } },
    ];
    await app.after(events, { context: [], idempotency_key: null });
    expect((await bodies(0, 2)).map(({ payload }) => payload)).toEqual([{}, { user: someone, identities: [] }]);
    expect((await app.before("before_token_create", { user: someone, claims: [] }, [])).payload.claims).toEqual({});
  });
});

test.each([
  ["context", { note: "語".repeat(10_000) }],
  ["request body", { req: { body: "x".repeat(22_000) } }],
])("a %s that a call's events share counts toward the backlog once for each", async (_, context) => {
  const { app } = await stage([{ events: ["after_user_create"], enabled: false }]);
  await runInDurableObject(app.stub(), (_, { storage }) => {
    Object.defineProperty(storage.sql, "databaseSize", { value: 5e9 - 2e6 });
  });
  const send = (length) =>
    app.after(
      Array.from({ length }, () => userCreated()),
      { context },
    );
  expectRefusal(await send(100), 503, "BacklogFull");
  expect(await send(10)).toMatchObject({ ok: true });
});

describe("filters", () => {
  const filter = { "payload.user.email": { $endsWith: "@shop.example" } };
  const [staff, guest] = ["kim@SHOP.example", "lee@mail.example"].map((email) => userCreated(email, { email }));

  test("pick the recipients at acceptance, of a user_sync too, and what nobody gets is not stored", async () => {
    const byContext = { type: "after_user_create", "context.origin": { $exists: true } };
    const { app, recipients } = await stage([
      { events: ["*"], filter },
      { events: ["*"], filter: byContext },
    ]);
    expect((await app.after([guest])).events).toEqual([]);
    const { events } = await app.after([staff, guest], { context: { origin: "o" } });
    expect(await Promise.all(events.map(recipients))).toEqual([["h0", "h1"], ["h1"], ["h0"]]);
  });

  test("apply to a replay", async () => {
    const events = ["after_user_create"];
    const { app, bodies } = await stage([{ events }, { events, filter: { "payload.user.id": "nobody" } }]);
    await app.after([guest, staff]);
    await app.api("PATCH", "/handlers/h1", { filter });
    expect(await replay(app, { handler: "h1" })).toMatchObject({ scheduled: 1, skipped: 1 });
    expect((await bodies(1))[0].payload).toEqual(staff.payload);
  });
});

describe("formats and alerts", () => {
  test("standard is the specification's body, signed under both sets of header names", async () => {
    const { app, hooks } = await stage([{ events: ["after_user_create"], format: "standard" }]);
    const { id, seq, type } = await app.publish(userCreated(), { context: { timestamp: 1_790_000_000 } });
    const [{ body, headers }] = await hooks[0].received();
    const context = { timestamp: 1_790_000_000, request_id: null, user_id: null, identity_id: null };
    for (const prefix of ["svix-", "webhook-"]) {
      const own = Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith(prefix)));
      expect(() => new Webhook(app.config.handlers[0].secret).verify(body, own)).not.toThrow();
    }
    const timestamp = "2026-09-21T14:13:20.000Z";
    expect(JSON.parse(body)).toEqual({ type, timestamp, data: userCreated().payload, id, seq, context });
  });

  test("callers cannot publish an alert", async () => {
    const { app } = await stage([{ events: ["authhooks.*"] }]);
    const [type, payload] = ["authhooks.handler_disabled", { handler: "h0" }];
    expectRefusal(await app.after([{ type, payload }]), 400, "InvalidInput", "the service itself");
    expectRefusal(await app.before(type, payload), 400, "InvalidInput", "the service itself");
  });

  test("an alert goes to its name and authhooks.*, through filters, and never to *", async () => {
    const { app, bodies, recipients } = await stage([
      { events: ["authhooks.handler_disabled"] },
      { events: ["authhooks.*"], format: "slack" },
      { events: ["authhooks.*"], filter: { "payload.handler": "other" } },
      { events: ["*"] },
      { events: ["after_user_create"], disable_on_gone: true, reply: { status: 410 } },
    ]);
    await app.publish();
    expect(await recipients((await bodies())[0])).toEqual(["h0", "h1"]);
    const sentence = 'The handler "h4" answered 410 and was disabled, so its events wait until it is enabled.';
    expect(await bodies(1)).toContainEqual({ text: `authhooks, app ${app.id}: ${sentence}` });
  });

  test("slack gets one sentence for each alert, and no other type without a template", async () => {
    const { app } = await stage([{ events: ["authhooks.*"], format: "slack" }]);
    const sentences = [];
    for (const { name } of [...BUILT_INS.values()].filter(({ family }) => family === "alerts")) {
      const { request } = (await app.api("POST", "/handlers/h0/test", { type: name })).body;
      sentences.push(JSON.parse(request.body).text.replace(`authhooks test, app ${app.id}: `, ""));
    }
    expect(sentences).toEqual([
      'The handler "sample-handler" is failing (answered with status 500), so operations such as sign-ins fail.',
      'The handler "sample-handler" answers well again.',
      'The handler "sample-handler" answered 410 and was disabled, so its events wait until it is enabled.',
      '3 deliveries to the handler "sample-handler" failed for good.',
      "Room is running out (backlog): 700,000 of 1,000,000 is used.",
    ]);
    expectRefusal(
      await app.api("POST", "/handlers/h0/test", { type: "user_sync" }),
      400,
      "InvalidInput",
      "no template",
    );
  });

  test.each([
    ["<!channel>\n& <b|c>", "&lt;!channel&gt; &amp; &lt;b|c&gt;"],
    ["@channel ~town-square", "@\u200bchannel ~\u200btown-square"],
    ["[reset](https://other.example) WWW.a.example", "[reset]\u200b(https:\u200b//other.example) www\u200b.a.example"],
    ["\u001b[2J\u009b\u202eabc", "\\u001b[2J\\u009b\\u202eabc"],
  ])("slack shows %j as plain text", (cause, shown) => {
    const payload = JSON.stringify({ handler: "h", phase: "after", cause });
    const body = slack.body({ id: "i", seq: 1, type: "authhooks.handler_failing", payload, context: "{}" });
    expect(JSON.parse(body).text).toContain(`(${shown})`);
  });
});
