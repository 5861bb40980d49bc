/** One bad handler holds up nobody else. How quickly is measured by `npm run bench`. */

import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, onTestFinished, test } from "vitest";
import { usesTable } from "../support/fault-points.ts";
import { elapse } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const on = (type, id, hook, fields) => ({ id, url: hook.url, events: [type], ...fields });
const many = (count) => Array.from({ length: count }, (_, index) => userCreated(`user-${index}`));
const PING = { type: "ping", payload: {} };

/** A handler that hangs on a backlog, a healthy one in its app, and a healthy one in another app. */
async function hangOn(backlog, fields) {
  const [stuck, near, far] = [await receiver({ hang: true }), await receiver(), await receiver()];
  const app = await createApp({
    event_types: ["ping"],
    handlers: [on("after_user_create", "stuck", stuck, fields), on("ping", "near", near)],
  });
  const other = await createApp({ event_types: ["ping"], handlers: [on("ping", "far", far)] });
  onTestFinished(async () => {
    await app.api("DELETE", "?force=true");
    await stuck.reply({});
    await stuck.release();
  });
  for (let sent = 0; sent < backlog; sent += 100) await app.after(many(100));
  const pingBoth = () => Promise.all([app, other].map(async (each) => each.settled((await each.publish(PING)).id)));
  return { app, stuck, pingBoth };
}

const open = async (hook) => (await hook.requests()).filter(({ endedAt }) => endedAt === undefined);

// First, because the time it skips would also be charged to what earlier tests have left running.
test("a courier's alarm runs while it works, and ends within 15 minutes though every request takes 290 s", async () => {
  const hook = await receiver({ hang: true });
  const fields = { timeout_seconds: 300, max_concurrency: 6 };
  const app = await createApp({ handlers: [on("after_user_create", "crm", hook, fields)] });
  const alarms = { begun: 0, ended: 0 };
  intercept("alarm", ({ app: name }, proceed) => {
    if (!name.startsWith("courier:")) return proceed();
    alarms.begun++;
    return proceed().finally(() => alarms.ended++);
  });
  await app.after(many(100));
  for (let round = 0; round < 5; round++) {
    await eventually(async () => (await open(hook)).length >= 6 && alarms.begun > alarms.ended);
    await elapse(290_000);
    await hook.release();
    await hook.received(6 * (round + 2));
  }
  await hook.reply({});
  await app.api("DELETE", "?force=true");
  await eventually(async () => (await hook.release()) && alarms.begun === alarms.ended);
  expect(alarms.begun).toBeGreaterThan(1);
});

test("64 requests hang at once, six to an object, and no consumer waits for them", async () => {
  let consuming = 0;
  intercept("consume", (_, proceed) => {
    consuming++;
    return proceed().finally(() => consuming--);
  });
  const { stuck } = await hangOn(100, { timeout_seconds: 300 });
  await stuck.received(64);
  await eventually(() => consuming === 0);
  expect(await open(stuck)).toHaveLength(64);
});

test("a consumer starts few couriers itself, however many are needed", async () => {
  const hooks = await Promise.all([1, 2, 3, 4].map(() => receiver({ hang: true })));
  const handlers = hooks.map((hook, index) => on("after_user_create", `h${index}`, hook, { max_concurrency: 30 }));
  const app = await createApp({ handlers });
  const starters = [];
  intercept("start", ({ app: id }, proceed) => {
    if (id === app.id) starters.push(currentInvocation().kind);
    return proceed();
  });
  await app.after(many(30));
  for (const hook of hooks) await hook.received(30);
  expect([starters.filter((kind) => kind === "queue").length, starters.length]).toEqual([12, 20]);
  for (const hook of hooks) await hook.release();
});

test("couriers are placed by LOCATION_HINT, and a lone event costs them no alarm", async () => {
  env.LOCATION_HINT = "weur";
  onTestFinished(() => Reflect.deleteProperty(env, "LOCATION_HINT"));
  const app = await createApp({ handlers: [on("after_user_create", "crm", await receiver())] });
  const seen = [];
  intercept("start", ({ app: id, options }, proceed) => {
    if (id === app.id) seen.push(options);
    return proceed();
  });
  intercept("arm", ({ app: name }, proceed) => {
    if (name.startsWith(`courier:${app.id}`)) seen.push("alarm");
    return proceed();
  });
  await app.settled((await app.publish()).id);
  expect(seen).toEqual([{ locationHint: "weur" }]);
});

test("a handler suddenly hangs on 1,000 events: others get theirs before its first timeout", async () => {
  const { stuck, pingBoth } = await hangOn(1000, { timeout_seconds: 300 });
  await stuck.received(6);
  for (let round = 0; round < 3; round++) await pingBoth();
  expect(await open(stuck)).toHaveLength(await stuck.count());
});

test("after its first timeouts, one probe hangs at a time, and holds up nobody", async () => {
  const { app, stuck, pingBoth } = await hangOn(1000, { timeout_seconds: 0.2 });
  await eventually(async () => (await app.api("GET", "/stats")).body.handlers[0].held_back_since);
  await eventually(async () => (await open(stuck)).length === 0);
  await app.api("PATCH", "/handlers/stuck", { timeout_seconds: 300, headers: { "x-patient": "yes" } });
  const probes = async () => (await open(stuck)).filter(({ headers }) => headers["x-patient"]);
  await eventually(async () => (await probes()).length > 0);
  for (let round = 0; round < 3; round++) await pingBoth();
  expect(await probes()).toHaveLength(1);

  await stuck.reply({});
  await stuck.release();
  await stuck.received(200);
});

test("no lock is held while a handler runs: its app takes calls and changes meanwhile", async () => {
  const [gate, hook] = [await receiver({ hang: true, ...allow() }, allow()), await receiver({ hang: true }, {})];
  const app = await createApp({
    handlers: [on("before_user_create", "gate", gate, { timeout_seconds: 10 }), on("after_user_create", "crm", hook)],
  });
  const { payload } = userCreated();
  const first = await app.publish();
  await hook.received(1);
  expect(await app.api("PATCH", "/handlers/crm", { max_concurrency: 9 })).toMatchObject({ status: 200 });
  await app.settled((await app.publish()).id);

  const waiting = app.before("before_user_create", payload);
  await gate.received(1);
  expect(await app.before("before_user_create", payload)).toMatchObject({ is_allowed: true });
  expect([(await open(gate)).length, (await open(hook)).length]).toEqual([1, 1]);
  await Promise.all([gate.release(), hook.release()]);
  expect(await waiting).toMatchObject({ is_allowed: true });
  await app.settled(first.id);
});

describe("before()", () => {
  async function watchSignIns(app, count) {
    const seen = { calls: [], statements: [], others: [] };
    const stops = [
      intercept("call", ({ app: id, name }, proceed) => {
        // Stats follow once the caller has its answer.
        if (id === app.id && currentInvocation().endedAt === undefined) seen.calls.push(name);
        return proceed();
      }),
      intercept("sql", ({ app: id, sql }, proceed) => {
        if (id === app.id && currentInvocation()?.operation === "planBefore") seen.statements.push(sql);
        return proceed();
      }),
      ...["d1", "send", "arm"].map((boundary) =>
        intercept(boundary, (_, proceed) => {
          const { kind, operation } = currentInvocation() ?? {};
          if (kind === "rpc" || operation === "planBefore") seen.others.push(boundary);
          return proceed();
        }),
      ),
    ];
    for (let call = 0; call < count; call++) {
      expect(await app.before("before_user_create", userCreated().payload)).toMatchObject({ is_allowed: true });
    }
    for (const stop of stops) stop();
    return seen;
  }

  test("makes one object call, runs no SQL on a warm object, and never reads the backlog", async () => {
    const [gate, hook] = [await receiver(allow()), await receiver()];
    const app = await createApp({
      handlers: [on("before_user_create", "gate", gate), on("after_user_create", "crm", hook, { enabled: false })],
    });
    await app.after(many(100));
    expect(await watchSignIns(app, 20)).toEqual({ calls: Array(20).fill("planBefore"), statements: [], others: [] });

    await evictDurableObject(app.stub());
    const cold = await watchSignIns(app, 1);
    expect(cold).toMatchObject({ calls: ["planBefore"], others: [] });
    expect(cold.statements).not.toEqual([]);
    expect(cold.statements.filter((sql) => usesTable({ sql }, "events", "schedule"))).toEqual([]);
  });
});
