/** A fault at each boundary, with the real queue, alarm and receivers. */
import { createScheduledController, evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";
import worker from "../support/worker.ts";

const fail = () => {
  throw new Error("injected");
};

/** The timeout is long so that `hurry` does not end the lease of a request in flight. */
async function setUp(replies = [], fields = {}) {
  const hook = await receiver(...replies);
  const handlers = [{ id: "crm", url: hook.url, events: ["after_user_create"], timeout_seconds: 300, ...fields }];
  return { hook, app: await createApp({ handlers, retry: FAST_RETRY }) };
}

/** Skips the service's own waits until `check` holds. */
function hurry(app, check) {
  return eventually(async () => {
    await advance(2500, app);
    return check();
  });
}

async function publishSome(app, count) {
  return (await app.after(Array.from({ length: count }, (_, index) => userCreated(`user-${index}`)))).events;
}

/** Straight from D1: a list through the API would make the object catch up first. */
async function archived({ id }) {
  const query = "SELECT deliveries ->> '$[0].status' AS status FROM events WHERE id = ?";
  return (await env.DB.prepare(query).bind(id).first())?.status;
}

async function expectDeliveredOnce(app, hook, events) {
  for (const { id } of events) expect((await app.settled(id)).attempts).toMatchObject([{ number: 1, error: null }]);
  const ids = events.map(({ id }) => id);
  expect((await hook.requests()).map(({ json }) => json.id).sort()).toEqual(ids.toSorted());
  expect((await app.list("status=delivered")).map(({ id }) => id)).toEqual(ids);
}

test.each(["before", "after"])("D1 fails %s a write takes effect: all is stored, once", async (when) => {
  const { app, hook } = await setUp([{ status: 500 }, { status: 502 }, {}]);
  let faults = 0;
  const mend = intercept("d1", async (_, proceed) => {
    if (when === "after") await proceed();
    faults++;
    fail();
  });
  const event = await app.publish();
  await hook.received(3);
  await eventually(async () => (await app.event(event.id)).status === "delivered");
  await hurry(app, () => faults >= 3);
  expect(await archived(event)).toBe(when === "after" ? "delivered" : undefined);
  mend();

  await hurry(app, async () => (await archived(event)) === "delivered");
  expect(await app.list()).toMatchObject([{ id: event.id, status: "delivered" }]);
  expect((await app.event(event.id)).attempts.map(({ status_code }) => status_code)).toEqual([500, 502, 200]);
});

test("a D1 write that lands late does not undo a newer one", async () => {
  const { app, hook } = await setUp([], { enabled: false });
  let land = null;
  const stop = intercept("d1", ({ statements }, proceed) => {
    if (!statements[0].values.join().includes(app.id)) return proceed();
    land = statements;
    stop();
    fail();
  });
  const event = await app.publish(userCreated(app.id));
  await hurry(app, () => land);
  await app.api("PATCH", "/handlers/crm", { enabled: true });
  await hurry(app, async () => (await archived(event)) === "delivered");
  await env.DB.batch(land.map(({ sql, values }) => env.DB.prepare(sql).bind(...values)));
  await expectDeliveredOnce(app, hook, [event]);
});

test("D1 hangs: events are still accepted and delivered", async () => {
  const { app, hook } = await setUp();
  let hanging = true;
  let held = 0;
  intercept("d1", async (_, proceed) => {
    held++;
    await eventually(() => !hanging);
    return proceed();
  });
  const first = await app.publish();
  await hurry(app, () => held > 0);
  await hook.reply({ status: 500 }, {});
  const second = await app.publish();
  await hook.received(3);
  hanging = false;
  await hurry(app, async () => (await archived(first)) === "delivered" && (await archived(second)) === "delivered");
});

test.each([
  ["queue sends fail", "send", fail],
  ["messages are dropped", "consume", () => {}],
])("%s: the object sends them again", async (_, boundary, fault) => {
  const { app, hook } = await setUp();
  let faults = 0;
  const mend = intercept(boundary, ({ bodies }, proceed) => {
    if (bodies[0].app !== app.id) return proceed();
    faults++;
    return fault();
  });
  const events = await publishSome(app, 5);
  await hurry(app, () => faults >= 3);
  expect(await hook.count()).toBe(0);
  expect(logged("queue_send_failed", app.id).length > 0).toBe(boundary === "send");
  mend();
  await advance(15_000, app);
  await expectDeliveredOnce(app, hook, events);
});

test("messages are doubled: each event is sent once", async () => {
  const { app, hook } = await setUp();
  intercept("send", (_, proceed) => Promise.all([proceed(), proceed()]));
  await expectDeliveredOnce(app, hook, await publishSome(app, 20));
});

test("messages come late, after their work is done and after their app is gone", async () => {
  const { app, hook } = await setUp();
  const late = [];
  intercept("send", ({ bodies }, proceed) => (late.push(...bodies) > 1 ? proceed() : undefined));
  const events = await publishSome(app, 3);
  await hurry(app, () => late.length > 1);
  await expectDeliveredOnce(app, hook, events);

  let checkIns = 0;
  intercept("call", ({ name }, proceed) => proceed().finally(() => name === "checkIn" && checkIns++));
  const arrive = async () => {
    const before = checkIns;
    const batch = { queue: "late", messages: late.map((body) => ({ id: "late", body })) };
    await worker.queue(batch, env, {});
    await eventually(() => checkIns > before);
  };
  await arrive();
  await expectDeliveredOnce(app, hook, events);
  await app.api("DELETE", "");
  await arrive();
  expect([await hook.count(), logged("delivery_fault", app.id)]).toEqual([3, []]);
});

test("a message holds references only, and one that is not ours is logged and dropped", async () => {
  const { app } = await setUp();
  const sent = [];
  intercept("send", ({ bodies }, proceed) => sent.push(...bodies) && proceed());
  await app.settled((await app.publish()).id);
  expect(Object.keys(sent[0]).sort()).toEqual(["app", "couriers", "handler", "id", "lane", "v"]);
  await env.DELIVERIES.send({ hello: "world" });
  await eventually(() => logged("queue_message_ignored").length === 1);
});

test("a courier dies after its POST: the event is sent again once the lease ends, and that was no attempt", async () => {
  const { app, hook } = await setUp([{ hang: true }, {}]);
  const { id } = await app.publish();
  await hook.received(1);
  const courier = env.APPS.getByName(`courier:${app.id}:crm@1:0`);
  await runInDurableObject(courier, (_, ctx) => ctx.abort()).catch(() => {});
  await hook.release();
  expect(await app.event(id)).toMatchObject({ status: "pending", attempts: [] });

  await advance(310_000, app);
  expect((await app.settled(id)).attempts).toMatchObject([{ number: 1, trigger: "auto" }]);
  const [first, second] = await hook.received(2);
  expect(second.body).toBe(first.body);
});

test("the answer to a report is lost: the report is repeated and counted once", async () => {
  const { app, hook } = await setUp([{ status: 500 }, {}]);
  let reports = 0;
  intercept("call", async ({ name, args }, proceed) => {
    if (name !== "checkIn" || args[0].reports.length === 0) return proceed();
    const reply = await proceed();
    return ++reports === 1 ? fail() : reply;
  });
  const { id } = await app.publish();
  await eventually(() => reports >= 2);
  await hurry(app, async () => (await app.event(id)).status === "delivered");
  expect((await app.event(id)).attempts.map(({ status_code }) => status_code)).toEqual([500, 200]);
  expect(await hook.count()).toBe(2);
});

test("the alarm's work throws ten times: it sets itself again each time", async () => {
  const { app, hook } = await setUp([{ status: 500 }, {}]);
  const mend = intercept("sql", (_, proceed) => (currentInvocation()?.kind === "alarm" ? fail() : proceed()));
  const event = await app.publish();
  await hurry(app, () => logged("background_work_failed", app.id).length >= 10);
  mend();
  await hurry(app, async () => (await archived(event)) === "delivered");
  expect(await hook.count()).toBe(2);
});

test("the platform drops the alarm: the cron wakes the app", async () => {
  const { app, hook } = await setUp();
  const mendQueue = intercept("send", fail);
  let dropped = false;
  const mendAlarm = intercept("alarm", (details, proceed) => {
    if (details.app !== app.id) return proceed();
    dropped = true;
  });
  const event = await app.publish();
  await hurry(app, () => dropped);
  await eventually(() => runInDurableObject(app.stub(), async (_, ctx) => (await ctx.storage.getAlarm()) === null));
  mendQueue();
  mendAlarm();
  await advance(5 * 60_000);
  expect(await hook.count()).toBe(0);

  await worker.scheduled(createScheduledController(), env, {});
  await hook.received(1);
  await hurry(app, async () => (await archived(event)) === "delivered");
});

test("the object is evicted: its work goes on with no new traffic, and seq rises", async () => {
  const { app, hook } = await setUp();
  const mend = intercept("send", fail);
  const events = await publishSome(app, 5);
  await evictDurableObject(app.stub());
  mend();
  await advance(5000, app);
  await hook.received(5);
  await expectDeliveredOnce(app, hook, events);
  await evictDurableObject(app.stub());
  expect((await app.publish()).seq).toBeGreaterThan(events.at(-1).seq);
});

test("the object is evicted while a request is in flight: the result counts and the cap holds", async () => {
  const { app, hook } = await setUp([{ hang: true }, {}], { max_concurrency: 1 });
  const first = await app.publish();
  await hook.received(1);
  await evictDurableObject(app.stub());
  const second = await app.publish();
  await hurry(app, () => archived(second));
  await hook.release();
  await expectDeliveredOnce(app, hook, [first, second]);
  expect((await hook.requests()).map(({ inFlight }) => inFlight)).toEqual([1, 1]);
});

test("storage fails at any statement of an accept: nothing of the call is kept, and it can be repeated", async () => {
  const { app, hook } = await setUp();
  const call = () => app.after([userCreated("ann"), userCreated("bob")], { idempotency_key: "sign-up" });
  let result = null;
  let refusals = -1;
  do {
    let left = ++refusals;
    const mend = intercept("sql", (details, proceed) => (details.app === app.id && left-- === 0 ? fail() : proceed()));
    result = await call();
    mend();
  } while (result.status === 503);
  expect(refusals).toBeGreaterThan(3);
  expect(result).toMatchObject({ ok: true, duplicate: false });
  await expectDeliveredOnce(app, hook, result.events);
});

test("with D1 and the queue both down, before() and after() work, and everything catches up", async () => {
  const [gate, hook] = [await receiver(allow()), await receiver()];
  const app = await createApp({
    handlers: [
      { id: "gate", url: gate.url, events: ["before_user_create"] },
      { id: "crm", url: hook.url, events: ["after_user_create"] },
    ],
  });
  const { key } = (await app.api("POST", "/keys", { scopes: ["publish"] })).body;
  const mends = [intercept("d1", fail), intercept("send", fail)];
  await evictDurableObject(app.stub());

  const { payload } = userCreated();
  expect(await app.before("before_user_create", payload)).toMatchObject({ is_allowed: true });
  expect((await app.api("POST", "/before", { type: "before_user_create", payload }, { token: key })).status).toBe(200);
  const events = await publishSome(app, 30);
  events.push(...(await app.api("POST", "/events", { events: [userCreated()] }, { token: key })).body.events);
  expect(await app.event(events[0].id)).toMatchObject({ status: "pending" });
  await hurry(app, () => logged("background_work_failed", app.id).length >= 3);
  expect(await hook.count()).toBe(0);

  for (const mend of mends) mend();
  await advance(15_000, app);
  await hurry(app, async () => (await archived(events.at(-1))) === "delivered");
  await expectDeliveredOnce(app, hook, events);
});
