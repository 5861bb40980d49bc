import { evictDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { everythingStored, runCron } from "../support/archive.ts";
import { countLatency, latencyOf } from "../support/internals.ts";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { allow, deny, receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const HOUR_MS = 3_600_000;
const stats = async (app, window = "24h") => (await app.api("GET", `/stats?window=${window}`)).body;
const firstHandler = async (app, window) => (await stats(app, window)).handlers[0];
const total = (series, pick) => series.reduce((sum, point) => sum + pick(point), 0);

function appWith(hook, handler = {}, settings = {}) {
  return createApp({ handlers: [{ id: "crm", url: hook.url, events: ["after_*"], ...handler }], ...settings });
}

test("attempts are counted by handler and over time, and outlast a restart", async () => {
  const hook = await receiver({ status: 500, delayMs: 100 }, { delayMs: 100 });
  const app = await appWith(hook, {}, { retry: FAST_RETRY });
  expect(await firstHandler(app)).toMatchObject({ health: "unused", last_success_at: null, last_failure: null });
  await app.settled((await app.publish()).id);
  await app.settled((await app.publish()).id);
  await stats(app);
  await evictDurableObject(app.stub());

  for (const [window, points] of Object.entries({ "1h": 60, "24h": 24, "7d": 168 })) {
    const { handlers, series, backlog } = await stats(app, window);
    expect(handlers).toMatchObject([
      {
        id: "crm",
        health: "healthy",
        consecutive_failures: 0,
        last_failure: { error: expect.stringContaining("500") },
        after: { attempts: 3, succeeded: 2, failed: 1, gave_up: 0 },
        before: { calls: 0, latency_ms: null },
      },
    ]);
    expect(handlers[0].after.latency_ms.mean).toBeGreaterThanOrEqual(95);
    expect([series.length, total(series, ({ after }) => after.succeeded)]).toEqual([points, 2]);
    expect(backlog.open_deliveries).toBe(0);
  }
  expect((await app.api("GET", "/stats?window=1y")).body.error.info.field).toBe("window");
});

test("BEFORE calls are counted too", async () => {
  const hook = await receiver(allow(), allow(), deny("no"), { status: 500 });
  const app = await appWith(hook, { events: ["before_*"] });
  for (let count = 0; count < 4; count++) await app.before("before_user_create", userCreated().payload);
  await eventually(async () => (await firstHandler(app)).before.calls === 4);

  const { handlers, series } = await stats(app);
  const before = { allowed: 2, denied: 1, failed: 1, latency_ms: { p95: expect.any(Number) } };
  expect(handlers).toMatchObject([{ health: "failing", before, after: { attempts: 0 } }]);
  expect(total(series, ({ before }) => before.denied)).toBe(1);
});

test("percentiles are within 12% of the true ones", () => {
  const tallies = {};
  for (let ms = 1; ms <= 1000; ms++) countLatency(tallies, "after", ms);
  const { mean, ...percentiles } = latencyOf(tallies, "after");
  expect(mean).toBe(501);
  for (const [name, exact] of Object.entries({ p50: 500, p95: 950, p99: 990 })) {
    expect(Math.abs(percentiles[name] / exact - 1), name).toBeLessThan(0.12);
  }
});

test("the backlog counts paused deliveries, and only an enabled handler's can be overdue", async () => {
  intercept("send", async () => {});
  const app = await appWith(await receiver(), { enabled: false });
  const oldest = await app.publish();
  await app.publish();
  expect(await stats(app)).toMatchObject({
    backlog: { open_deliveries: 2 },
    oldest_overdue: null,
    handlers: [{ health: "paused", open_deliveries: 2 }],
  });

  await app.api("PATCH", "/handlers/crm", { enabled: true });
  expect((await stats(app)).oldest_overdue).toMatchObject({ event_id: oldest.id, seq: oldest.seq, handler: "crm" });
});

test("one line is logged when a handler turns unhealthy, and one when it recovers", async () => {
  const hook = await receiver({ status: 503 });
  const app = await appWith(hook, {}, { retry: FAST_RETRY });
  const { id } = await app.publish();
  await eventually(async () => (await firstHandler(app)).consecutive_failures >= 8);
  expect((await firstHandler(app)).health).toBe("unhealthy");
  expect(logged("handler_unhealthy", app.id)).toMatchObject([
    { level: "warn", method: "warn", handler: "crm", cause: expect.stringContaining("503") },
  ]);
  expect(logged("handler_recovered", app.id)).toEqual([]);

  await hook.reply({});
  await app.settled(id);
  await app.settled((await app.publish()).id);
  expect(logged("handler_recovered", app.id)).toMatchObject([{ level: "info", handler: "crm" }]);
  expect(logged("handler_unhealthy", app.id)).toHaveLength(1);
});

test("a BEFORE handler turns unhealthy at five failures in a row, and a denial is none", async () => {
  const hook = await receiver({ status: 500 });
  const app = await appWith(hook, { events: ["before_*"] });
  const ask = async (times, calls) => {
    for (let count = 0; count < times; count++) await app.before("before_user_create", userCreated().payload);
    await eventually(async () => (await firstHandler(app)).before.calls === calls);
    return ["handler_unhealthy", "handler_recovered"].map((message) => logged(message, app.id).length);
  };
  expect(await ask(4, 4)).toEqual([0, 0]);
  expect(await ask(1, 5)).toEqual([1, 0]);
  await hook.reply(deny("no"));
  expect(await ask(1, 6)).toEqual([1, 1]);
});

test("a recreated handler starts from zero", async () => {
  const hook = await receiver();
  const app = await appWith(hook);
  await app.settled((await app.publish()).id);
  await app.api("DELETE", "/handlers/crm");
  await app.api("PUT", "/handlers/crm", { url: hook.url, events: ["after_*"] });
  expect(await firstHandler(app)).toMatchObject({ health: "unused", after: { attempts: 0 } });
});

test("counts leave each window in turn, and are then dropped", async () => {
  const app = await appWith(await receiver());
  await app.settled((await app.publish()).id);
  const counted = () => Promise.all(["1h", "24h", "7d"].map(async (w) => (await firstHandler(app, w)).after.attempts));
  expect(await counted()).toEqual([1, 1, 1]);
  await advance(HOUR_MS);
  expect(await counted()).toEqual([0, 1, 1]);
  await advance(24 * HOUR_MS);
  expect(await counted()).toEqual([0, 0, 1]);
  expect(await everythingStored(app)).toContain("after_ms");
  await advance(8 * 24 * HOUR_MS);
  await runCron();
  expect(await counted()).toEqual([0, 0, 0]);
  expect(await everythingStored(app)).not.toContain("after_ms");
});
