import { describe, expect, test } from "vitest";
import { expectRefusal, hmacHex, nested } from "../support/expectations.ts";
import { logged } from "../support/logs.ts";
import { allow, deny, receiver } from "../support/receiver.ts";
import { createApp, user, userCreated } from "../support/service.ts";
import { databaseText, objectText } from "../support/stored.ts";

const { payload } = userCreated();
const PATIENT = { timeout_seconds: 10, total_timeout_seconds: 60 };

/** An app with the handlers h0, h1, …, each giving one reply. A reply's `handler` holds that handler's settings. */
async function chain(replies, settings = {}) {
  const hooks = await Promise.all(replies.map((reply) => receiver(reply)));
  const handlers = hooks.map(({ url }, at) => ({ id: `h${at}`, url, events: ["before_*"], ...replies[at].handler }));
  const app = await createApp({ ...settings, handlers, before: { ...PATIENT, ...settings.before } });
  const signUp = () => app.before("before_user_create", payload);
  return { app, hooks, signUp, counts: () => Promise.all(hooks.map((hook) => hook.count())) };
}

const base64 = (text, encoding) => ({ base64: Buffer.from(text, encoding).toString("base64") });
const skippable = (reply, handler) => ({ ...reply, handler: { on_failure: "allow", ...handler } });

describe("the chain", () => {
  test("with no handler the answer is allow, the same over HTTP and RPC", async () => {
    const { app, signUp } = await chain([]);
    expect(await signUp()).toEqual({ ok: true, is_allowed: true, payload, mutations: {} });
    const { status, body } = await app.api("POST", "/before", { type: "before_user_create", payload });
    expect({ status, body }).toEqual({ status: 200, body: { is_allowed: true, payload, mutations: {} } });
  });

  test("enabled, matching handlers run one at a time in configuration order", async () => {
    const { hooks, signUp, counts } = await chain([
      { ...allow(), delayMs: 150, handler: { id: "z" } },
      { ...deny("off"), handler: { enabled: false } },
      { ...deny("other type"), handler: { events: ["before_session_create"] } },
      { ...deny("wildcard"), handler: { events: ["*"] } },
      { ...allow(), handler: { id: "a" } },
    ]);
    expect(await signUp()).toMatchObject({ ok: true });
    expect(await counts()).toEqual([1, 0, 0, 0, 1]);
    const [[first], [last]] = [await hooks[0].requests(), await hooks[4].requests()];
    expect(last.at).toBeGreaterThanOrEqual(first.endedAt);
  });

  test("a BEFORE event is not stored, and cannot be delivered again", async () => {
    const { app, hooks } = await chain([{ status: 503, headers: { "retry-after": "0" } }]);
    await app.before("before_user_create", userCreated("never-stored").payload);
    const requests = await hooks[0].requests();
    expect(requests).toHaveLength(1);
    expect(await app.list()).toEqual([]);
    expectRefusal(await app.api("POST", `/events/${requests[0].json.id}/redeliver`), 404, "EventNotFound");
    expect((await databaseText()) + (await objectText(app))).not.toContain("never-stored");
  });

  test("an AFTER type is refused, a declared one too, and reaches no handler", async () => {
    const { app, counts } = await chain([{ handler: { events: ["*"] } }], { event_types: ["org.created"] });
    expectRefusal(await app.before("after_user_create", payload), 400, "InvalidInput", "after()");
    expectRefusal(await app.before("org.created", {}), 400, "InvalidInput", "after()");
    expectRefusal(await app.before("BEFORE_USER_CREATE", {}), 400, "UnknownEventType", '"before_user_create"');
    expect(await counts()).toEqual([0]);
  });
});

describe("answers", () => {
  test.each([
    ["201", { ...allow(), status: 201 }],
    ["another content type", { ...allow(), headers: { "content-type": "text/html" } }],
    ["a BOM", { body: '\ufeff{"is_allowed":true}' }],
    ["UTF-16", base64('\ufeff{"is_allowed":true}', "utf16le")],
    ["extra keys", { json: { is_allowed: true, reason: "", data: { is_allowed: false } } }],
    ["null mutations", allow(null)],
    ["PHP's empty mutations", allow([])],
    ["Go's unset mutations", allow({ metadata: null, verify_info: null, is_verified: null, is_disabled: null })],
    ["exactly 256 KiB", { body: '{"is_allowed":true}'.padEnd(256 * 1024) }],
  ])("%s allows", async (_, reply) => {
    expect(await (await chain([reply])).signUp()).toEqual({ ok: true, is_allowed: true, payload, mutations: {} });
  });

  test.each([
    ["a 500", { ...allow(), status: 500 }, "status 500"],
    ["an empty body", { status: 204 }, "empty body"],
    ["text", { body: "OK" }, "not valid JSON"],
    ["a bare true", { json: true }, "not an object"],
    ["no is_allowed", { json: {} }, "is_allowed: is required"],
    ['"true" as text', { json: { is_allowed: "true" } }, "is_allowed: must be true or false"],
    ["a mutation of an unknown field", allow({ id: "other" }), "mutations.id", ".id"],
    [
      "a mutation of __proto__",
      { body: '{"is_allowed":true,"mutations":{"__proto__":{"a":1}}}' },
      "__proto__",
      ".__proto__",
    ],
    ["a flag of the wrong type", allow({ is_disabled: "yes" }), "mutations.is_disabled"],
    ["metadata that is a list", allow({ metadata: [1] }), "mutations.metadata"],
    ["mutations that are a list", allow([{ is_disabled: true }]), "mutations: must be an object"],
    ["a broken connection", { drop: true }, "network error"],
    ["a byte over 256 KiB", { body: '{"is_allowed":true}'.padEnd(256 * 1024 + 1) }, "256 KiB"],
    ["no end", { endless: true }, "256 KiB"],
    ["65 levels", { json: { is_allowed: true, data: nested(64) } }, "64 levels", ".a.a.a.a"],
    // Either would commit an operation whose AFTER event is then refused.
    ["mutations too large for the event", allow({ metadata: { a: "x".repeat(256 * 1024 - 100) } }), "256 KiB"],
    ["mutations too deep for after()", allow({ metadata: nested(60) }), "64 levels"],
  ])("%s is a failed delivery, which ends the chain unless on_failure skips it", async (_, reply, cause, keys) => {
    const { app, signUp, counts } = await chain([reply, allow()]);
    const error = expectRefusal(await signUp(), 502, "WebHookFailed");
    expect(error).toMatchObject({ name: "BadGateway", info: { handler: "h0", cause: expect.stringContaining(cause) } });
    expect(await counts()).toEqual([1, 0]);

    await app.api("PATCH", "/handlers/h0", { on_failure: "allow" });
    expect(await signUp()).toEqual({ ok: true, is_allowed: true, payload, mutations: {} });
    expect(await counts()).toEqual([2, 1]);
    // The log does not repeat keys of the handler's choosing.
    const inLog = typeof keys === "string" ? error.info.cause.replace(keys, ".<key>") : error.info.cause;
    expect(logged("before_handler_skipped", app.id)).toMatchObject([{ handler: "h0", cause: inLog }]);
  });

  test("the deepest mutation that passes also passes after()", async () => {
    const { app, signUp } = await chain([allow({ metadata: nested(59) })]);
    const allowed = await signUp();
    expect(await app.after([{ type: "after_user_create", payload: allowed.payload }])).toMatchObject({ ok: true });
  });

  test.each([301, 302, 307, 308])("a %i is not followed", async (status) => {
    const elsewhere = await receiver(allow());
    const { signUp } = await chain([{ ...allow(), status, headers: { location: elsewhere.url } }]);
    expectRefusal(await signUp(), 502, "WebHookFailed", "redirects are not followed");
    expect(await elsewhere.count()).toBe(0);
  });

  test.each([
    ["status 403", { ...deny("no"), status: 403 }],
    ["no reason", { json: { is_allowed: false } }],
    ["an empty reason", deny("")],
    ["a reason that is not text", deny({ a: 1 })],
    ["mutations", { json: { is_allowed: false, reason: "no", mutations: { is_disabled: true } } }],
    ["a missing end", { body: '{"is_allowed": false, "reason": "n' }],
    ["Python's spelling", { body: "{'is_allowed': False, 'reason': 'no'}" }],
    ["Latin-1 text", base64('{"is_allowed":false,"reason":"refusé"}', "latin1")],
    ["too much data", deny("no", "x".repeat(300_000))],
    ["too many levels", deny("no", nested(70))],
  ])("a denial with %s fails, and on_failure never skips it", async (_, reply) => {
    expectRefusal(await (await chain([skippable(reply)])).signUp(), 502, "WebHookFailed");
  });
});

describe("denials", () => {
  const replies = [deny("too young", { age: 12 }), allow({ is_disabled: true }), skippable(deny("no address"))];
  const reasons = [{ reason: "too young", data: { age: 12 } }, { reason: "no address" }];
  const message = expect.any(String);

  test("every handler is heard, and the reasons come in order", async () => {
    const { app, signUp } = await chain(replies);
    const error = { name: "Forbidden", reason: "WebHookDisallowed", message, info: { reasons } };
    expect(await signUp()).toEqual({ ok: false, status: 403, error });
    const { status, body } = await app.api("POST", "/before", { type: "before_user_create", payload });
    expect({ status, body }).toEqual({ status: 403, body: { error } });
  });

  test("stop_on_deny ends the chain at the first", async () => {
    const { signUp, counts } = await chain(replies, { before: { stop_on_deny: true } });
    expect((await signUp()).error.info).toEqual({ reasons: [reasons[0]] });
    expect(await counts()).toEqual([1, 0, 0]);
  });

  test("error_format skygear changes a denial, and no other error", async () => {
    const { hooks, signUp } = await chain(replies, { error_format: "skygear" });
    const error = { name: "WebHookError", code: 10000, message, info: { errors: reasons } };
    expect(await signUp()).toEqual({ ok: false, status: 403, error });
    await hooks[0].reply({ status: 500 });
    expectRefusal(await signUp(), 502, "WebHookFailed");
  });

  test.each([
    ["failure", { status: 500 }],
    ["timeout", { hang: true, handler: { timeout_seconds: 0.1 } }],
  ])("a denial outranks a later %s", async (_, reply) => {
    const { signUp } = await chain([deny("first"), reply, deny("never asked")]);
    expect(expectRefusal(await signUp(), 403, "WebHookDisallowed").info).toEqual({ reasons: [{ reason: "first" }] });
  });
});

describe("timeouts", () => {
  test.each([
    ["headers", { hang: true }],
    ["body", { body: '{"is_allowed":true}', stallBody: true }],
  ])("the timeout covers the %s", async (_, reply) => {
    const { signUp, counts } = await chain([reply, allow()], { before: { timeout_seconds: 0.3 } });
    const error = expectRefusal(await signUp(), 504, "WebHookTimeout", "0.3 s");
    expect([error.name, error.info]).toEqual(["GatewayTimeout", { handler: "h0" }]);
    expect((await counts())[1]).toBe(0);
  });

  test("a handler's own timeout overrides the app's, and on_failure skips a timeout", async () => {
    const slow = { ...allow({ is_disabled: true }), delayMs: 300, handler: { timeout_seconds: 10 } };
    const { signUp } = await chain([skippable({ hang: true }), slow], { before: { timeout_seconds: 0.05 } });
    expect(await signUp()).toMatchObject({ ok: true, mutations: { is_disabled: true } });
  });

  test("a handler's timeout above 10 counts as 10", async () => {
    const { signUp } = await chain([{ hang: true, handler: { timeout_seconds: 300 } }]);
    expectRefusal(await signUp(), 504, "WebHookTimeout", "after 10 s");
  });

  test("the total timeout cuts off the handler in flight, whatever on_failure says", async () => {
    const { signUp } = await chain([skippable({ hang: true })], { before: { total_timeout_seconds: 0.3 } });
    expect(expectRefusal(await signUp(), 504, "WebHookTimeout", "total timeout").info).toEqual({ handler: "h0" });
  });

  test("the total timeout adds up handlers that are each in time", async () => {
    const slow = { ...allow(), delayMs: 300 };
    const { signUp } = await chain([slow, slow, slow], { before: { total_timeout_seconds: 0.8 } });
    expectRefusal(await signUp(), 504, "WebHookTimeout", "total timeout");
  });
});

describe("mutations", () => {
  test("a field is replaced whole, the last writer wins, and the next handler gets it signed anew", async () => {
    const first = { metadata: { a: 1, b: 1 }, is_disabled: true };
    const { app, hooks, signUp } = await chain([allow(first), allow({ metadata: { b: 2 } }), allow()]);
    const mutations = { metadata: { b: 2 }, is_disabled: true };
    const result = await signUp();
    expect(result.mutations).toEqual(mutations);
    expect(result.payload).toEqual({ ...payload, user: user("user-1", mutations) });

    const sent = await Promise.all(hooks.map(async (hook) => (await hook.requests())[0]));
    expect(sent.map(({ json }) => json.payload.user)).toEqual([{}, first, mutations].map((m) => user("user-1", m)));
    for (const [index, { json, headers, body }] of sent.entries()) {
      expect([json.id, json.seq]).toEqual([sent[0].json.id, sent[0].json.seq]);
      expect(headers["x-authgear-body-signature"]).toBe(hmacHex(app.config.handlers[index].secret, body));
    }
  });

  test.each([
    ["any", { verify_info: { a: true, b: false } }, true],
    ["any", { verify_info: { a: false, b: "true" } }, false],
    ["any", { verify_info: {} }, false],
    ["all", { verify_info: { a: true, b: false } }, false],
    ["all", { verify_info: { a: true, b: true } }, true],
    ["all", { verify_info: {} }, false],
    ["any", { verify_info: { a: true }, is_verified: false }, false],
    ["all", { verify_info: {}, is_verified: true }, true],
  ])("with %s, %j makes is_verified %s", async (verify_criteria, asked, is_verified) => {
    const { signUp } = await chain([allow({ is_verified: !is_verified }), allow(asked)], { verify_criteria });
    const result = await signUp();
    expect(result.mutations).toEqual({ ...asked, is_verified });
    expect(result.payload.user.is_verified).toBe(is_verified);
  });

  test("in a user_update they stand beside the old snapshot", async () => {
    const { app } = await chain([allow({ metadata: { plan: "free" }, is_disabled: true })]);
    const update = { reason: "update-metadata", user: user(), metadata: { plan: "gold" } };
    const result = await app.before("before_user_update", update);
    expect(result.payload).toEqual({ ...update, metadata: { plan: "free" }, is_disabled: true });
  });

  test("a payload without a user stays as it is, and the caller still gets the mutations", async () => {
    const { app } = await chain([allow({ is_disabled: true })]);
    const linked = { identity: { id: "identity-1" } };
    const result = await app.before("before_identity_create", linked);
    expect([result.payload, result.mutations]).toEqual([linked, { is_disabled: true }]);
  });
});
