/** Caps, pacing, order, pausing and the backlog limit, through the real queue and receivers. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as limits from "../../src/model/limits.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { eventually, sleep } from "../support/wait.ts";

const many = (count, userOf = (index) => `user-${index}`) =>
  Array.from({ length: count }, (_, index) => userCreated(userOf(index)));

async function setUp(fields, ...replies) {
  const hook = await receiver(...replies);
  const handlers = [{ id: "crm", url: hook.url, events: ["after_user_create", "IdentityCreated", "ping"], ...fields }];
  return { hook, app: await createApp({ handlers, retry: FAST_RETRY, event_types: ["ping"] }) };
}

test("max_concurrency is used and never exceeded, retries and redeliveries included", async () => {
  const { app, hook } = await setUp({ max_concurrency: 3 }, { hang: true, status: 500 });
  const { events } = await app.after(many(15));
  await hook.received(3);
  await app.api("POST", `/events/${events.at(-1).id}/redeliver`);
  await hook.reply({ delayMs: 20 });
  await hook.release();
  for (const { id } of events) await app.settled(id);
  expect(Math.max(...(await hook.requests()).map(({ inFlight }) => inFlight))).toBe(3);
});

test("max_per_second spaces requests out, across a restart", async () => {
  const { app, hook } = await setUp({ max_per_second: 10 });
  const startedAt = Date.now();
  await app.after(many(15));
  await hook.received(4);
  await evictDurableObject(app.stub());
  const early = (await hook.received(15)).filter(({ at }, index) => at - startedAt < index * 100);
  expect(early).toEqual([]);
});

test("a Retry-After stops the paced requests that were already handed out", async () => {
  const { app, hook } = await setUp({ max_per_second: 1.1 }, { status: 429, headers: { "retry-after": "600" } });
  await app.after(many(2));
  await hook.received(1);
  await sleep(1500);
  expect(await hook.count()).toBe(1);
});

describe("an event with secret fields goes ahead of a backlog", () => {
  const reset = { type: "PasswordResetRequested", payload: { identity_id: "ann", reset_token: "token" } };
  const settings = { events: ["after_user_create", reset.type], max_concurrency: 1 };
  const places = async (hook, count) =>
    (await hook.received(count)).flatMap(({ json }, index) => (json.type === reset.type ? [index] : []));

  test.each([
    ["while it is in memory", async () => {}],
    ["after a restart", (app) => evictDurableObject(app.stub())],
    ["once it has a row", (app) => app.api("PATCH", "/handlers/crm", { ordered: true })],
  ])("%s", async (_, meanwhile) => {
    const { app, hook } = await setUp({ ...settings, enabled: false });
    await app.after([...many(10), reset, ...many(5), reset]);
    await meanwhile(app);
    await app.api("PATCH", "/handlers/crm", { enabled: true });
    expect(await places(hook, 17)).toEqual([0, 1]);
  });

  test("and so does its retry", async () => {
    const { app, hook } = await setUp(settings, { status: 500 }, { hang: true });
    const { events } = await app.after([...many(10), reset]);
    await hook.received(2);
    const [{ next_attempt_at }] = (await app.event(events.at(-1).id)).deliveries;
    await eventually(() => Date.now() > new Date(next_attempt_at).getTime());
    await hook.reply({});
    await hook.release();
    expect(await places(hook, 12)).toEqual([0, 2]);
  });
});

describe("ordered", () => {
  const ping = (name, rest) => ({ type: "ping", payload: { name }, ...rest });
  const names = async (hook) => [...new Set((await hook.requests()).map(({ json }) => json.payload.name))];

  test.each([
    ["ordering_key", (name, key) => ping(name, { ordering_key: key, payload: { name, user: { id: name } } })],
    ["payload.user.id", (name, key) => ping(name, { payload: { name, user: { id: key }, identity_id: name } })],
    ["payload.identity_id", (name, key) => ({ type: "IdentityCreated", payload: { name, identity_id: key } })],
  ])("by %s: a failing event holds back its key alone, until it is delivered", async (_, event) => {
    const { app, hook } = await setUp({ ordered: true }, { when: "first", status: 500 });
    const { events } = await app.after([event("first", "ann"), event("second", "ann"), event("other", "bob")]);
    await app.settled(events[2].id);
    await app.settled(events[0].id, ({ attempts }) => attempts.length >= 2);
    expect((await names(hook)).sort()).toEqual(["first", "other"]);
    await hook.reply({});
    await app.settled(events[1].id);
    expect((await hook.requests()).at(-1).json.payload.name).toBe("second");
  });

  test("events without a key wait for nothing", async () => {
    const { app, hook } = await setUp({ ordered: true }, { when: "first", status: 500 });
    const { events } = await app.after([ping("first"), ping("second")]);
    await app.settled(events[1].id);
    expect(await app.event(events[0].id)).toMatchObject({ status: "pending" });
    await hook.reply({});
  });

  test("a cancelled or failed event frees its key, and a redelivery waits its turn", async () => {
    const { app, hook } = await setUp({ ordered: true }, { when: "bad", status: 500 });
    const { events } = await app.after(["bad-1", "bad-2", "good"].map((name) => ping(name, { ordering_key: "ann" })));
    await app.api("POST", `/events/${events[2].id}/redeliver`);
    await app.settled(events[0].id, ({ attempts }) => attempts.length >= 2);
    await app.api("POST", `/events/${events[0].id}/cancel`);
    await app.settled(events[1].id, ({ attempts }) => attempts.length >= 2);
    expect(await names(hook)).toEqual(["bad-1", "bad-2"]);
    const { body: config } = await app.api("GET", "");
    await app.api("PUT", "", { ...config, retry: { ...FAST_RETRY, give_up_after_seconds: 0.05 } });
    await app.settled(events[2].id);
    expect((await app.list()).map(({ status }) => status)).toEqual(["cancelled", "failed", "delivered"]);
  });
});

test("a paused backlog goes out once enabled: capped, paced and in order, across restarts", async () => {
  const settings = { enabled: false, ordered: true, max_concurrency: 2, max_per_second: 50 };
  const { app, hook } = await setUp(settings, { status: 500 }, { delayMs: 30 });
  const { events } = await app.after(many(24, (index) => `user-${index % 3}`));
  await evictDurableObject(app.stub());
  const paused = { status: "pending", deliveries: [{ status: "paused", next_attempt_at: null }] };
  expect(await app.list()).toMatchObject(events.map(() => paused));
  expect(await hook.count()).toBe(0);

  const startedAt = Date.now();
  await app.api("PATCH", "/handlers/crm", { enabled: true });
  await hook.received(8);
  await evictDurableObject(app.stub());
  const requests = await hook.received(25);
  expect(requests.filter(({ inFlight, at }, index) => inFlight > 2 || at - startedAt < index * 20)).toEqual([]);
  for (const own of Map.groupBy(requests, ({ json }) => json.payload.user.id).values()) {
    const seqs = own.map(({ json }) => json.seq);
    expect(seqs).toEqual(seqs.toSorted((a, b) => a - b));
  }
  await eventually(async () => (await app.list("status=delivered")).length === 24);
});

describe("a full backlog", () => {
  async function expectFull(app, limit) {
    const refused = await app.api("POST", "/events", { events: many(2) });
    expect(refused).toMatchObject({ status: 503, body: { error: { reason: "BacklogFull" } } });
    expect(refused.body.error.message).toContain(limit);
    expect(refused.headers.get("retry-after")).toMatch(/^\d+$/);
    const gate = await receiver(allow());
    await app.api("PUT", "/handlers/gate", { url: gate.url, events: ["before_user_create"] });
    expect(await app.before("before_user_create", userCreated().payload)).toMatchObject({ is_allowed: true });
  }

  test("of open deliveries refuses a call whole, still answers a repeat, and takes events again with room", async () => {
    expect(limits.MAX_OPEN_DELIVERIES).toBe(1_000_000);
    // Lowered, because filling the real limit takes long and 200 MB of storage.
    const lowered = vi.spyOn(limits, "MAX_OPEN_DELIVERIES", "get").mockReturnValue(200);
    onTestFinished(() => lowered.mockRestore());
    const { app } = await setUp({ enabled: false });
    await app.after(many(100));
    const { events } = await app.after(many(99), { idempotency_key: "last" });
    await evictDurableObject(app.stub());
    await expectFull(app, "1,000,000 open deliveries");
    expect(await app.after(many(99), { idempotency_key: "last" })).toMatchObject({ events, duplicate: true });
    expect(await app.list("limit=1000")).toHaveLength(199);
    await app.api("POST", `/events/${events[0].id}/cancel`);
    expect(await app.after(many(2))).toMatchObject({ ok: true });
  });

  test("of 5 GB refuses events", async () => {
    const { app } = await setUp({ enabled: false });
    await runInDurableObject(app.stub(), (_, { storage }) => {
      // The configuration's history, a few hundred bytes, is not backlog.
      Object.defineProperty(storage.sql, "databaseSize", { value: 5e9 + 10_000 });
    });
    await expectFull(app, "5 GB");
  });
});
