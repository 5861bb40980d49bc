/** The `warnings` of the stats and of `after()`: what a set-up does not do, although it seems to. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { bound } from "../support/clients.ts";
import { expectRefusal } from "../support/expectations.ts";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { allow, deny, receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY, user, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const HOUR_MS = 3_600_000;
const stats = async (app) => (await app.api("GET", "/stats")).body;
const warnings = async (app) => (await stats(app)).warnings;
const counted = (app, calls) => eventually(async () => (await stats(app)).before.calls === calls);

const session = { reason: "login", user: user(), identity: { id: "identity-1" } };
const loggedIn = { type: "after_session_create", payload: session };
const askSignUp = (app) => app.before("before_user_create", userCreated().payload);
const askLogin = (app) => app.before("before_session_create", session);

async function gateOn(events, handler = {}, ...replies) {
  const hook = await receiver(...(replies.length > 0 ? replies : [allow()]));
  return { hook, app: await createApp({ handlers: [{ id: "gate", url: hook.url, events, ...handler }] }) };
}

describe("a blocking type that the caller never asks", () => {
  test("is named beside its handler once the caller reports such an operation, until it is asked", async () => {
    const { app } = await gateOn(["before_*"]);
    expect(await warnings(app)).toEqual([]);
    await askSignUp(app);
    await app.after([userCreated(), loggedIn]);
    await counted(app, 1);
    await evictDurableObject(app.stub());

    const seen = await stats(app);
    expect(seen.warnings).toEqual([expect.stringContaining('"gate" does not guard before_session_create:')]);
    expect(seen.handlers[0].warnings).toEqual(seen.warnings);
    await askLogin(app);
    expect(await warnings(app)).toEqual([]);
  });

  test("is named when the caller stops asking it", async () => {
    const { app } = await gateOn(["before_session_create"]);
    await askLogin(app);
    await app.after([loggedIn]);
    await counted(app, 1);
    await advance(3 * HOUR_MS);
    expect(await warnings(app)).toEqual([]);
    await app.after([loggedIn]);
    expect(await warnings(app)).toEqual([expect.stringContaining("does not guard before_session_create")]);
  });

  test("is named without an AFTER event if the handler names it, and not while the handler is paused", async () => {
    const { app } = await gateOn(["before_user_create", "before_token_create", "user.pre_create"]);
    await askSignUp(app);
    expect(await warnings(app)).toEqual([
      expect.stringContaining("set to check before_token_create, user.pre_create, but"),
    ]);
    await app.api("PATCH", "/handlers/gate", { enabled: false });
    expect(await warnings(app)).toEqual([]);
  });

  test("is named although no call left a count, and the object has slept", async () => {
    const { app } = await gateOn(["before_session_create"]);
    await app.after([loggedIn], { idempotency_key: "login-1" });
    await evictDurableObject(app.stub());
    expect(await warnings(app)).toEqual([expect.stringContaining("before_session_create")]);
  });

  test("is not a type whose calls the handler's filter passes over", async () => {
    const { app, hook } = await gateOn(["before_session_create"], { filter: { "payload.reason": "signup" } });
    await askLogin(app);
    await app.after([loggedIn], { idempotency_key: "login-1" });
    expect(await warnings(app)).toEqual([]);
    await evictDurableObject(app.stub());
    expect([await warnings(app), await hook.count()]).toEqual([[], 0]);
  });

  test("costs a login no written row and no alarm", async () => {
    const { app } = await gateOn(["before_user_create"]);
    const writes = () =>
      runInDurableObject(app.stub(), async (_, { storage }) => [
        storage.sql.exec("SELECT total_changes() AS changes").one().changes,
        await storage.getAlarm(),
      ]);
    await stats(app);
    const before = await writes();
    await askLogin(app);
    await app.after([loggedIn]);
    expect(await writes()).toEqual(before);
  });
});

describe("an event with secret fields that no handler takes", () => {
  const reset = (identity_id = "i1") => ({
    type: "PasswordResetRequested",
    payload: { identity_id, reset_token: "token-123" },
  });

  test("is a warning of after(), of its repeat and of the stats, until a handler names the type", async () => {
    const { app, hook } = await gateOn(["*"]);
    const call = () => app.after([reset(), reset("i2"), userCreated()], { idempotency_key: "k" });
    const first = await call();
    expect(first.warnings).toEqual([expect.stringMatching(/^No handler took PasswordResetRequested.*Add a handler/)]);
    expect(await call()).toMatchObject({ duplicate: true, warnings: first.warnings });
    expect(await warnings(app)).toEqual([
      expect.stringContaining("no handler took 2 events of PasswordResetRequested"),
    ]);
    await evictDurableObject(app.stub());
    expect(await warnings(app)).toHaveLength(1);

    await app.api("PUT", "/handlers/mail", { url: hook.url, events: ["PasswordResetRequested"] });
    expect([(await app.after([reset()])).warnings, await warnings(app)]).toEqual([[], []]);
  });

  test("points to the filter that passed it over, and is forgotten after a week", async () => {
    const { app } = await gateOn(["PasswordResetRequested"], { filter: { "payload.identity_id": "i2" } });
    expect((await app.after([reset("i2")])).warnings).toEqual([]);
    expect((await app.after([reset()])).warnings).toEqual([expect.stringContaining("Check the filters")]);
    expect(await warnings(app)).toEqual([expect.stringMatching(/took 1 event of.*Check the filters/)]);
    await advance(8 * 24 * HOUR_MS);
    expect(await warnings(app)).toEqual([]);
  });

  test("is logged by the client", async () => {
    const app = await createApp({});
    await bound(app).after({ events: [reset()] });
    expect(logged("after_call_warning", app.id)).toMatchObject([
      { method: "warn", warning: expect.stringContaining("No handler took PasswordResetRequested") },
    ]);
  });

  test("may be of the app's own type", async () => {
    const app = await createApp({ event_types: [{ name: "sms.requested", secret_fields: ["code"] }, "sms.sent"] });
    const sent = await app.after(["sms.requested", "sms.sent"].map((type) => ({ type, payload: { code: "1" } })));
    expect(sent.warnings).toEqual([expect.stringContaining("No handler took sms.requested.")]);
  });
});

describe("a receiver with no function for a blocking type", () => {
  const NEUTRAL = "This is not possible right now. Please try again later.";
  const sentence = "The receiver has no function for before_session_create.";
  const noVerdict =
    "The receiver's function for before_session_create gave no verdict. A blocking type needs allow(), mutate() or deny().";

  test.each([
    ["says so", "authgear", { json: { is_allowed: false, reason: "Not now.", misconfigured: sentence } }, sentence],
    [
      "says so in skygear-next",
      "skygear-next",
      { status: 403, json: { message: "No.", misconfigured: sentence } },
      sentence,
    ],
    ["is of release 0.2.0", "authgear", deny(sentence), sentence],
    ["is of release 0.2.0 and gives no verdict", "standard", deny(noVerdict), noVerdict],
    ["is of release 0.2.0 in skygear-next", "skygear-next", { status: 403, json: { message: sentence } }, sentence],
  ])("that %s refuses neutrally, and shows as misconfigured", async (_, format, reply, words) => {
    const { app } = await gateOn(["before_session_create"], { format, on_failure: "allow" }, reply);
    const error = expectRefusal(await askLogin(app), 403, "WebHookDisallowed");
    expect(error.info.reasons).toEqual([{ reason: NEUTRAL }]);
    await counted(app, 1);
    expect(await stats(app)).toMatchObject({
      warnings: [expect.stringMatching(/"gate" is misconfigured.*before_session_create/)],
      handlers: [{ health: "misconfigured", before: { health: "misconfigured", denied: 1 } }],
    });
    expect(logged("before_handler_failed", app.id)).toMatchObject([
      { cause: expect.stringContaining("misconfigured") },
    ]);
    const [decision] = (await app.api("GET", "/decisions")).body.decisions;
    expect((await app.api("GET", `/decisions/${decision.id}`)).body.steps).toMatchObject([
      { outcome: "denied", reason: words },
    ]);
    expect((await app.api("POST", "/handlers/gate/test", {})).body).toMatchObject({
      ok: false,
      is_allowed: false,
      misconfigured: true,
      error: `is misconfigured: ${words}`,
    });
  });

  test("stays misconfigured while it decides on other types, until it decides on that one or leaves it", async () => {
    const refusal = { ...deny(sentence), when: "before_session_create" };
    const { app, hook } = await gateOn(["before_*"], {}, refusal, allow());
    const health = async (calls) => (await counted(app, calls)) && (await stats(app)).handlers[0].health;
    await askLogin(app);
    await askSignUp(app);
    expect(await health(2)).toBe("misconfigured");
    await app.api("PATCH", "/handlers/gate", { events: ["before_user_create"] });
    expect(await health(2)).toBe("healthy");

    await app.api("PATCH", "/handlers/gate", { events: ["before_*"] });
    await hook.reply(deny("Your account is locked."));
    expect((await askLogin(app)).error.info.reasons).toEqual([{ reason: "Your account is locked." }]);
    expect([await health(3), await warnings(app)]).toEqual(["healthy", []]);
  });

  test("raises an alert that says that operations fail, whatever on_failure is", async () => {
    const { app } = await gateOn(["before_session_create"], { on_failure: "allow" }, deny(sentence));
    const alerts = await receiver();
    await app.api("PUT", "/handlers/alerts", { url: alerts.url, events: ["authhooks.*"] });
    for (let calls = 0; calls < 5; calls++) await askLogin(app);
    const [{ json }] = await alerts.received();
    expect(json.payload).toMatchObject({ blocks_operations: true, cause: expect.stringContaining("misconfigured") });
  });
});

test("copies are counted apart", async () => {
  const [healthy, broken] = [await receiver(), await receiver({ status: 500, delayMs: 200 }, {})];
  const handlers = Object.entries({ healthy, broken }).map(([id, { url }]) => ({ id, url, events: ["after_*"] }));
  const app = await createApp({ handlers, retry: FAST_RETRY });
  await app.publish();
  await eventually(async () => (await stats(app)).handlers[0].after.attempts === 2);
  const { handlers: counts, series } = await stats(app);
  expect(counts.map(({ after }) => after)).toMatchObject([
    { succeeded: 2, copies: 1 },
    { succeeded: 1, copies: 0 },
  ]);
  expect(series.reduce((total, { after }) => total + after.copies, 0)).toBe(1);
});
