import { Webhook as StandardWebhook } from "standardwebhooks";
import { Webhook as SvixWebhook } from "svix";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { version } from "../../package.json";
import * as timers from "../../src/platform/timers.ts";
import { expectRefusal, hmacHex } from "../support/expectations.ts";
import { advance } from "../support/platform/clock.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY, user, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const SIGNATURE_HEADERS = {
  authgear: "x-authgear-body-signature",
  skygear: "x-skygear-body-signature",
  "skygear-next": "x-skygear-webhook-signature",
  gel: "x-ext-auth-signature-sha256",
};

async function handled(handler, replies = [], settings = {}) {
  const hook = await receiver(...replies);
  const handlers = [{ id: "crm", url: hook.url, events: ["after_user_create"], ...handler }];
  const app = await createApp({ handlers, retry: FAST_RETRY, ...settings });
  return { app, hook, secret: handler.secret ?? app.config.handlers[0].secret };
}

/** Whether the stock verifiers accept a request. They must agree. */
function verifies(secret, { body, headers }) {
  const [standard, svix] = [StandardWebhook, SvixWebhook].map((Verifier) => {
    try {
      new Verifier(secret).verify(body, headers);
      return true;
    } catch {
      return false;
    }
  });
  expect(svix).toBe(standard);
  return standard;
}

describe("every delivery", () => {
  test.each(Object.keys(SIGNATURE_HEADERS))("in the %s format signs the bytes that it sends, twice", async (format) => {
    const { app, hook, secret } = await handled({ format, headers: { "X-Tenant": "shop" } });
    const { id } = await app.publish(userCreated("u", { name: 'Zoë "語" 😀 \u2028 \ud800 </script>', n: 1e21 }));
    const [request] = await hook.received();
    expect(request.method).toBe("POST");
    expect(request.headers).toMatchObject({
      "content-type": "application/json",
      "user-agent": `authhooks/${version}`,
      "webhook-id": id,
      "x-tenant": "shop",
      [SIGNATURE_HEADERS[format]]: hmacHex(secret, request.body),
    });
    expect(Object.values(SIGNATURE_HEADERS).filter((name) => name in request.headers)).toHaveLength(1);
    expect(verifies(secret, request)).toBe(true);
    expect(verifies(secret, { ...request, body: `${request.body} ` })).toBe(false);
  });

  test("takes any text as its secret, and the stock verifiers take its standard form", async () => {
    const { app, hook, secret } = await handled({ secret: "mot de passé", events: ["before_*"] }, [allow()]);
    await app.before("before_user_create", userCreated().payload);
    const [request] = await hook.requests();
    expect(request.headers["x-authgear-body-signature"]).toBe(hmacHex(secret, request.body));
    expect(verifies((await app.api("GET", "/handlers/crm/secret")).body.standard_secret, request)).toBe(true);
  });

  test.each(["authgear", "skygear-next", "gel"])(
    "is retried as the same %s bytes with a fresh time",
    async (format) => {
      const { app, hook, secret } = await handled({ format }, [{ status: 503, headers: { "retry-after": "2" } }, {}]);
      await app.publish(userCreated(), { context: { req: { body: { password: "p" } } } });
      const [first, second] = await hook.received(2);
      expect(second.body).toBe(first.body);
      const [before, after] = [first, second].map(({ headers }) => Number(headers["webhook-timestamp"]));
      expect(after).toBeGreaterThanOrEqual(before + 2);
      expect(verifies(secret, second)).toBe(true);
    },
  );

  test("given as a path goes to the event's origin only if that is listed", async () => {
    const hook = await receiver(allow());
    const second = hook.origin.replace("127.0.0.1", "localhost");
    const handlers = [{ id: "crm", url: hook.path, events: ["before_*", "after_*"] }];
    const app = await createApp({ handlers, origins: [hook.origin, second] });
    for (const origin of [second, hook.origin.replace("127.0.0.1", "unlisted.localhost"), undefined]) {
      await app.before("before_user_create", userCreated().payload, { origin });
      await app.settled((await app.publish(userCreated(), { context: { origin } })).id);
    }
    const origins = (await hook.requests()).map(({ headers }) => `http://${headers.host}`);
    expect(origins).toEqual([second, second, ...Array(4).fill(hook.origin)]);
  });
});

describe("bodies", () => {
  test("gel's own three keys win over the payload's", async () => {
    const { app, hook } = await handled({ format: "gel", events: ["IdentityCreated"] });
    const payload = { identity_id: "i", event_type: "x", event_id: "x", timestamp: "x", more: 1 };
    const { id } = await app.publish({ type: "IdentityCreated", payload }, { context: { timestamp: 1609459200 } });
    const own = { event_type: "IdentityCreated", event_id: id, timestamp: "2021-01-01T00:00:00Z" };
    expect((await hook.received())[0].json).toEqual({ ...own, identity_id: "i", more: 1 });
  });

  test("skygear-next has null for what the caller did not give", async () => {
    const { app, hook } = await handled({ format: "skygear-next" });
    await app.publish();
    const context = { user: null, req: { id: null, path: null, body: null } };
    expect((await hook.received())[0].json).toEqual({
      event: "after_user_create",
      data: userCreated().payload,
      context,
    });
  });
});

describe("a skygear-next BEFORE handler", () => {
  const sent = user("user-1", { name: "Ann", metadata: { a: 1, b: 2 } });

  async function ask(replies, handler = {}, total_timeout_seconds = 60) {
    const settings = { before: { timeout_seconds: 10, total_timeout_seconds } };
    const { app, hook } = await handled(
      { format: "skygear-next", events: ["before_*"], ...handler },
      replies,
      settings,
    );
    const result = await app.before("before_user_create", { user: sent, identities: [] });
    return { ...result, requests: await hook.requests() };
  }

  test.each([
    [{ status: 204 }, {}],
    [{ body: "\n" }, {}],
    [{ json: { ...sent, metadata: { b: 2, a: 1 } } }, {}],
    [{ json: { ...sent, is_disabled: true } }, { is_disabled: true }],
    [{ json: { metadata: {} } }, { metadata: {} }],
    [{ json: { ...sent, verify_info: { a: true } } }, { verify_info: { a: true }, is_verified: true }],
  ])("that answers %j mutates %j", async (reply, mutations) => {
    expect((await ask([reply])).mutations).toEqual(mutations);
  });

  test.each([
    [{ json: { ...sent, name: "Bob" } }, '"name"'],
    [{ json: { role: "admin" } }, '"role"'],
    [{ json: { constructor: 1 } }, '"constructor"'],
    [{ body: '{"__proto__":{}}' }, '"__proto__"'],
    [{ json: { is_disabled: "yes" } }, "is_disabled"],
    [{ json: [1] }, "not a user object"],
    [{ body: "OK" }, "not valid JSON"],
    [{ status: 400, body: "<h1>Bad request</h1>" }, "status 400"],
    [{ status: 400, json: { message: "" } }, "status 400"],
    ...[302, 401, 404, 405, 500].map((status) => [{ status, json: { message: "no" } }, `status ${status}`]),
  ])("that answers %j has failed, and is asked once", async (reply, cause) => {
    const result = await ask([reply]);
    expectRefusal(result, 502, "WebHookFailed", cause);
    expect(result.requests).toHaveLength(1);
  });

  test.each([
    [400, { message: "no cat", code: 1001 }, { reason: "no cat", data: { code: 1001 } }],
    [403, { error: "no cat" }, { reason: "no cat" }],
  ])("denies with %i and %j, which on_failure does not skip", async (status, json, denial) => {
    const result = await ask([{ status, json }], { on_failure: "allow" });
    expect(expectRefusal(result, 403, "WebHookDisallowed").info).toEqual({ reasons: [denial] });
  });

  test("is not skipped when it denies in Authgear's way", async () => {
    expectRefusal(await ask([{ json: { is_allowed: false } }], { on_failure: "allow" }), 502, "WebHookFailed");
  });

  test.each([429, 503])("that answers %i with Retry-After is asked once more, after that time", async (status) => {
    const busy = { status, headers: { "retry-after": "1" }, json: { message: "busy" } };
    const { ok, requests } = await ask([busy, {}]);
    expect(ok).toBe(true);
    expect(requests[1].at - requests[0].at).toBeGreaterThanOrEqual(990);
    const still = await ask([busy]);
    expectRefusal(still, 502, "WebHookFailed", `status ${status}`);
    expect(still.requests).toHaveLength(2);
  });

  test("is otherwise asked again every 5 s, 3 times at most, as far as the total timeout allows", async () => {
    const realSleep = timers.sleep;
    const waitsMs = [];
    const skipping = vi.spyOn(timers, "sleep").mockImplementation((ms) => {
      // Shorter waits are the service's own, between its reports.
      if (ms <= 1000) return realSleep(ms);
      waitsMs.push(ms);
      return advance(ms);
    });
    onTestFinished(() => skipping.mockRestore());
    const plain = await ask([{ status: 503 }]);
    const late = await ask([{ status: 429, headers: { "retry-after": "30" } }]);
    const short = await ask([{ status: 503 }], {}, 10);
    expect([plain, late, short].map(({ requests }) => requests.length)).toEqual([4, 4, 2]);
    expect([plain, late, short].map(({ status }) => status)).toEqual([502, 502, 502]);
    expect(waitsMs).toEqual(Array(7).fill(5000));
  });
});

describe("rotation", () => {
  const rotate = async (app, body) => (await app.api("POST", "/handlers/crm/rotate-secret", body)).body;

  async function nextRequest({ app, hook }) {
    await app.settled((await app.publish()).id);
    return (await hook.requests()).at(-1);
  }

  test("a retry that was pending verifies with either key, and its body signature with the old", async () => {
    const { app, hook, secret: old } = await handled({}, [{ status: 500 }]);
    const { id } = await app.publish();
    await hook.received();
    const startedAt = Date.now();
    const { secret, previous_expires_at } = await rotate(app);
    expect(secret).toMatch(/^whsec_[\w+/]{43}=$/);
    expect(Date.parse(previous_expires_at) - 86_400_000).toSatisfy((at) => at >= startedAt && at <= Date.now());

    const retry = await eventually(async () => (await hook.requests()).find((request) => verifies(secret, request)));
    expect(retry.json.id).toBe(id);
    expect(verifies(old, retry)).toBe(true);
    expect(retry.headers["x-authgear-body-signature"]).toBe(hmacHex(old, retry.body));
    await app.api("DELETE", "?force=true");
  });

  test.each([0, 0.2])("after a grace period of %d s only the new key signs", async (grace_seconds) => {
    const setup = await handled({});
    const { secret } = await rotate(setup.app, { grace_seconds });
    await eventually(
      async () => (await setup.app.api("GET", "/handlers/crm/secret")).body.previous_expires_at === null,
    );
    const request = await nextRequest(setup);
    expect([verifies(setup.secret, request), verifies(secret, request)]).toEqual([false, true]);
    expect(request.headers["x-authgear-body-signature"]).toBe(hmacHex(secret, request.body));
  });

  test("a second rotation drops the oldest key, and a repeat of one does not", async () => {
    const setup = await handled({});
    const [second, third] = [await rotate(setup.app), await rotate(setup.app, { secret: "third" })];
    await rotate(setup.app, { secret: "third" });
    const request = await nextRequest(setup);
    const keys = [setup.secret, second.secret, third.standard_secret];
    expect(keys.map((key) => verifies(key, request))).toEqual([false, true, true]);
  });

  test("other edits keep the grace period, and a secret set directly ends it", async () => {
    const setup = await handled({});
    const { secret } = await rotate(setup.app);
    await setup.app.api("PATCH", "/handlers/crm", { secret, headers: { "X-New": "1" } });
    expect(verifies(setup.secret, await nextRequest(setup))).toBe(true);

    await setup.app.api("PATCH", "/handlers/crm", { secret: "direct" });
    const request = await nextRequest(setup);
    expect([verifies(setup.secret, request), verifies(secret, request)]).toEqual([false, false]);
    expect(request.headers["x-authgear-body-signature"]).toBe(hmacHex("direct", request.body));
  });
});

describe("the test call", () => {
  const tryOut = async (app, type) => (await app.api("POST", "/handlers/crm/test", { type })).body;

  test.each(Object.keys(SIGNATURE_HEADERS))(
    "signs a %s sample marked as a test, and stores nothing",
    async (format) => {
      const { app, hook, secret } = await handled({ format, enabled: false }, [{ status: 202, body: "thanks" }]);
      const answer = await tryOut(app, "after_user_create");
      const [request] = await hook.requests();
      expect(request.body).toMatch(/^\{"test":true,/);
      expect(verifies(secret, request)).toBe(true);
      expect(answer).toMatchObject({
        ok: true,
        error: null,
        request: { url: hook.url, body: request.body },
        response: { status_code: 202, body: "thanks" },
      });
      expect(await app.list()).toEqual([]);
      expect((await app.publish()).seq).toBe(1);
    },
  );

  test("judges a BEFORE answer as a real call would", async () => {
    const replies = [allow(), { json: { is_allowed: false, reason: "no" } }, { body: "OK" }, { drop: true }];
    const { app } = await handled({ events: ["before_session_create"] }, replies);
    expect(await tryOut(app)).toMatchObject({ ok: true, is_allowed: true });
    expect(await tryOut(app)).toMatchObject({ ok: true, is_allowed: false });
    expect(await tryOut(app)).toMatchObject({ ok: false, error: expect.stringContaining("not valid JSON") });
    expect(await tryOut(app)).toMatchObject({ ok: false, response: null, error: expect.stringContaining("network") });
  });

  test("refuses a type that cannot be sent", async () => {
    const { app } = await handled({ format: "gel" });
    const call = (type, id = "crm") => app.api("POST", `/handlers/${id}/test`, { type });
    expectRefusal(await call("after_user_creat"), 400, "UnknownEventType", '"after_user_create"');
    expectRefusal(await call("before_user_create"), 400, "InvalidInput", "gel");
    expectRefusal(await call("user_sync", "other"), 404, "HandlerNotFound");
  });
});
