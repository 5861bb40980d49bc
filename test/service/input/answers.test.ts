/** What handlers really answer, and what callers really send. */
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { logged } from "../../support/logs.ts";
import { allow, deny, receiver } from "../../support/receiver.ts";
import { createApp, userCreated } from "../../support/service.ts";

const { payload } = userCreated();
const NO = '{"is_allowed": false, "reason": "Closed"}';
const encoded = (encoding, bytes) => ({
  headers: { "content-encoding": encoding },
  base64: Buffer.from(bytes).toString("base64"),
});

async function gate(replies, handler = {}, settings = {}) {
  const hook = await receiver(...replies);
  const app = await createApp({
    handlers: [{ id: "gate", url: hook.url, events: ["before_*"], ...handler }],
    ...settings,
  });
  return { app, hook, signUp: () => app.before("before_user_create", payload) };
}

describe('with on_failure "allow"', () => {
  const lenient = (reply, handler) => gate([reply], { on_failure: "allow", before_retries: 2, ...handler });

  test.each([
    ["deflate", deflateSync(NO)],
    ["deflate", deflateRawSync(NO)],
    ["gzip", gzipSync(NO)],
    ["identity", gzipSync(NO)],
    ["br", brotliCompressSync(NO)],
  ])("a denial compressed and labelled %s denies", async (encoding, bytes) => {
    const { signUp } = await lenient(encoded(encoding, bytes));
    expect(expectRefusal(await signUp(), 403, "WebHookDisallowed").info.reasons).toEqual([{ reason: "Closed" }]);
  });

  test.each([
    ...[302, 400, 401, 403, 429, 500, 503].map((status) => [
      `a denial with ${status}`,
      { status, body: NO },
      "status 200",
    ]),
    ["a compressed denial with 403", { ...encoded("deflate", deflateSync(NO)), status: 403 }, "status 403"],
    ["C#'s name for it", { json: { IsAllowed: false } }, "is_allowed"],
    ["0 for false", { json: { is_allowed: 0 } }, "is_allowed"],
    ["a denial encoded twice", { json: NO }, "not an object"],
    ["a denial as a form", { body: "is_allowed=false&reason=Closed" }, "not valid JSON"],
    ["an unknown compression", encoded("compress", [0x1f, 0x9d, 0x90, 0x7b]), "compress body"],
    ["damaged deflate", encoded("deflate", deflateSync(NO).subarray(0, 9)), "deflate body"],
    ["damaged gzip", encoded("gzip", gzipSync(NO).subarray(0, 15)), "gate"],
    ["bytes that are no text", { base64: "gIGCgw==" }, "UTF-8"],
    ["a verdict past the size limit", { json: { data: "x".repeat(600_000), is_allowed: false } }, "256 KiB"],
    ["a body that inflates past the limit", encoded("deflate", deflateSync(`{${" ".repeat(5e6)}`)), "256 KiB"],
  ])("%s is neither skipped nor asked again", async (_, reply, cause) => {
    const { signUp, hook } = await lenient(reply);
    expectRefusal(await signUp(), 502, "WebHookFailed", cause);
    expect(await hook.count()).toBe(1);
  });

  test.each([{}, { "content-length": "42" }])(
    "a 200 with %j that stalls before its verdict is not skipped",
    async (headers) => {
      const { signUp } = await lenient(
        { headers, body: '{"reason": "Closed", ', stallBody: true },
        { timeout_seconds: 0.4 },
      );
      expectRefusal(await signUp(), 504, "WebHookTimeout");
    },
  );

  test.each([
    ["a firewall's page", { status: 403, base64: Buffer.from("<html>Accès", "latin1").toString("base64") }],
    ["a proxy's unreadable 502", { status: 502, base64: "gIGCgw==" }],
    ["a compressed page", encoded("gzip", gzipSync("Down for maintenance"))],
  ])("%s is skipped", async (_, reply) => {
    expect(await (await lenient(reply)).signUp()).toMatchObject({ ok: true });
  });
});

describe("before_retries", () => {
  test.each([{ drop: true }, { status: 502 }, { status: 503 }, { status: 504 }, { status: 522 }])(
    "asks again after %j, with the same id",
    async (reply) => {
      const { signUp, hook } = await gate([reply, reply, deny("Closed")], { before_retries: 2 });
      expectRefusal(await signUp(), 403, "WebHookDisallowed");
      const requests = await hook.requests();
      expect(requests.map(({ body }) => body)).toEqual(Array(3).fill(requests[0].body));
    },
  );

  test.each([
    ["by default", { drop: true }, 0, 1],
    ["more often than it says", { status: 503 }, 1, 2],
    ["after a 500", { status: 500 }, 2, 1],
    ["after an answer that is not valid", { body: "OK" }, 2, 1],
    ["sooner than Retry-After", { status: 503, headers: { "retry-after": "60" } }, 2, 1],
  ])("does not ask again %s", async (_, reply, before_retries, requests) => {
    const { signUp, hook } = await gate([reply], { before_retries });
    expectRefusal(await signUp(), 502, "WebHookFailed");
    expect(await hook.count()).toBe(requests);
  });

  test("all tries share the handler's timeout", async () => {
    const replies = [
      { status: 503, delayMs: 400 },
      { ...allow(), delayMs: 400 },
    ];
    const { signUp } = await gate(replies, { before_retries: 2, timeout_seconds: 0.7 });
    expectRefusal(await signUp(), 504, "WebHookTimeout", "after 0.7 s");
  });
});

describe("a failure names its cause", () => {
  const redirect = { status: 302, headers: { location: "https://login.example/sign-in?state=abc123" } };
  const cases = [
    [redirect, "its Location is https://login.example/sign-in?state=[redacted]"],
    [{ status: 403, body: "<!DOCTYPE html><title>Sign in</title>" }, "HTML page"],
    [{ drop: true }, "refused, or reset"],
  ];

  test.each([...cases, [{ body: "\n<!doctype html><form>" }, "sign-in page"]])("BEFORE: %j", async (reply, cause) => {
    expectRefusal(await (await gate([reply])).signUp(), 502, "WebHookFailed", cause);
  });

  test.each(cases)("AFTER: %j", async (reply, cause) => {
    const { app } = await gate([reply], { events: ["after_*"] });
    const { attempts } = await app.settled((await app.publish()).id, ({ attempts }) => attempts.length > 0);
    expect(attempts[0].error).toContain(cause);
  });

  test("TLS to a port that speaks plain HTTP", async () => {
    const { app, hook, signUp } = await gate([]);
    await app.api("PATCH", "/handlers/gate", { url: hook.url.replace("http:", "https:") });
    expect(expectRefusal(await signUp(), 502, "WebHookFailed", "TLS handshake").message).not.toContain("refused");
  });

  test("after a request with a secret, only a redirect's host is kept", async () => {
    const reply = { status: 302, headers: { location: "https://login.example/491822" } };
    const { app } = await gate([reply], { events: ["PasswordResetRequested"] });
    const { id } = await app.publish({
      type: "PasswordResetRequested",
      payload: { identity_id: "i", reset_token: "491822" },
    });
    const { attempts } = await app.settled(id, ({ attempts }) => attempts.length > 0);
    expect(attempts[0].error).toMatch(/Location is https:\/\/login\.example$/);
  });
});

describe("numbers", () => {
  const numbers = '{"a":2.0,"b":[19.90,-0,1E3,{"c":123456789012345.123456}],"d":12345678901234567890.0}';
  const user = `{"id":"u","score":0.50,"metadata":${numbers}}`;
  const event = `{"type":"after_user_create","payload":{"user":${user},"identities":[],"total":10.00}}`;

  test.each(["authgear", "skygear-next", "gel", "standard"])("reach a %s handler as written", async (format) => {
    const { app, hook } = await gate([], { format, events: ["after_*", "user_sync"] });
    const context = '{"timestamp":1700000000.0,"rate":1.10,"req":{"body":{"price":5.0}}}';
    const { body } = await app.api("POST", "/events", `{"events":[${event}],"context":${context}}`);
    const bodies = (await hook.received(2)).map((request) => request.body);
    for (const text of bodies) expect(text).toContain(user);
    expect(bodies.join()).toContain('"total":10.00');
    if (format !== "gel") expect(bodies[0]).toContain(format === "skygear-next" ? '"price":5.0' : '"rate":1.10');
    expect((await app.api("GET", `/events/${body.events[0].id}`)).text).toContain(user);
  });

  test("stay as written through a chain's mutations, and are plain numbers over RPC", async () => {
    const mutations = '{"metadata":{"credit":7.50}}';
    const hooks = [await receiver({ body: `{"is_allowed":true,"mutations":${mutations}}` }), await receiver(allow())];
    const app = await createApp({
      handlers: hooks.map(({ url }, at) => ({ id: `h${at}`, url, events: ["before_*"] })),
    });
    const { text } = await app.api("POST", "/before", event.replace("after_", "before_"));
    const mutated = '{"id":"u","score":0.50,"metadata":{"credit":7.50}}';
    expect((await hooks[0].requests())[0].body).toContain(user);
    expect((await hooks[1].requests())[0].body).toContain(mutated);
    expect(text).toContain(mutated);
    expect(text).toContain(`"mutations":${mutations}`);
    expect((await app.before("before_user_create", payload)).mutations).toEqual({ metadata: { credit: 7.5 } });
  });

  test("stay as written in a declared type's secret and mutable fields", async () => {
    const event_types = [
      { name: "pin.sent", secret_fields: ["sms.pin"] },
      { name: "invoice.sending", blocking: true, mutable: ["invoice.total"] },
    ];
    const reply = { body: '{"is_allowed":true,"mutations":{"invoice":{"total":19.90}}}' };
    const { app, hook } = await gate([reply], { events: ["pin.sent", "invoice.sending"] }, { event_types });
    await app.api("POST", "/events", '{"events":[{"type":"pin.sent","payload":{"sms":{"pin":12.50,"cost":0.10}}}]}');
    expect((await hook.received())[0].body).toContain('{"pin":12.50,"cost":0.10}');
    const { text } = await app.api(
      "POST",
      "/before",
      '{"type":"invoice.sending","payload":{"invoice":{"total":1.0,"tax":2.0}}}',
    );
    expect(text).toContain('"payload":{"invoice":{"total":19.90,"tax":2.0}},"mutations":{"invoice":{"total":19.90}}');
  });

  test("count by value for idempotency", async () => {
    const { app } = await gate([], { events: ["after_*"] });
    const send = (text) => app.api("POST", "/events", `{"events":[${text}],"idempotency_key":"k"}`);
    await send(event);
    expect((await send(event.replace("10.00", "10").replace("19.90", "19.9"))).body.duplicate).toBe(true);
  });

  test("count by value in a configuration", async () => {
    expect((await createApp('{"retention_days":31.0,"after":{"timeout_seconds":1e1}}')).config).toMatchObject({
      retention_days: 31,
      after: { timeout_seconds: 10 },
    });
  });
});

describe("a compressed call", () => {
  const call = JSON.stringify({ type: "before_user_create", payload });
  const send = async (encoding, bytes) => {
    const headers = encoding ? { "content-encoding": encoding } : {};
    return (await createApp({})).api("POST", "/before", new Uint8Array(bytes), { headers });
  };

  test.each([
    ["gzip", gzipSync(call)],
    [null, gzipSync(call)],
    ["deflate", deflateSync(call)],
    ["deflate", deflateRawSync(call)],
    ["gzip", Buffer.from(call)],
    ["deflate", Buffer.from(call)],
    ["gzip", gzipSync(call.padEnd(1024 * 1024))],
  ])("is read when labelled %s", async (encoding, bytes) => {
    expect((await send(encoding, bytes)).body).toMatchObject({ is_allowed: true, payload });
  });

  test("has the same size limit", async () => {
    for (const size of [1024 * 1024 + 1, 3e7]) {
      expectRefusal(await send("gzip", gzipSync(call.padEnd(size))), 413, "BodyTooLarge");
    }
  });

  test.each([
    ["br", brotliCompressSync(call), "br, is not supported"],
    ["gzip", gzipSync(call).subarray(0, 30), "gzip, is damaged"],
  ])("is refused by name when its %s cannot be read", async (encoding, bytes, cause) => {
    expectRefusal(await send(encoding, bytes), 400, "InvalidEncoding", cause);
  });
});

test("a call without a valid token writes no error line; one with a valid token still does", async () => {
  const app = await createApp({});
  for (const token of [null, "wrong", `ahk_${app.id}_${"0".repeat(64)}`]) {
    for (const body of ["{", { events: [userCreated()] }]) {
      expectRefusal(await app.api("POST", "/events", body, { token }), 401, "InvalidToken");
    }
  }
  expect([...logged("after_call_refused", app.id), ...logged("internal_error", app.id)]).toEqual([]);
  await app.api("POST", "/events", "{");
  expect(logged("after_call_refused", app.id)).toHaveLength(1);
});
