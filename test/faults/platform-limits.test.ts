/** The set-up that holds every test to Cloudflare's limits really does. */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { guardContext, guardEnv } from "../support/platform/bindings.ts";
import { advance, elapse } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { invoke, takeViolations } from "../support/platform/limits.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const guarded = guardEnv({ ...env, HANDLER_X: { fetch: async () => new Response() } });
const times = (count, make) => Array.from({ length: count }, make);
const text = (length) => "x".repeat(length);
const select = (sql, ...values) =>
  guarded.DB.prepare(sql)
    .bind(...values)
    .first();

/** Only the limits are under test, so no message reaches the consumer. */
function sendBatch(bodies) {
  intercept("send", () => {});
  return guarded.DELIVERIES.sendBatch(bodies.map((body) => ({ body })));
}

const CASES = [
  [
    "requests waiting for headers",
    6,
    (count, url) => Promise.all(times(count, () => fetch(url, { method: "POST", body: "{}" }))),
  ],
  [
    "Workers invoked by a request",
    32,
    async (count) => {
      for (let worker = 1; worker < count; worker++) await guarded.HANDLER_X.fetch("https://handler.invalid");
    },
  ],
  [
    "D1 queries of an invocation",
    1000,
    (count) => guarded.DB.batch(times(count, () => guarded.DB.prepare("SELECT 1"))),
  ],
  ["bytes of an SQL row or value", 2_000_000, (bytes) => select("SELECT length(?)", text(bytes))],
  ["bound parameters", 100, (count) => select(`SELECT 1 IN (${times(count, () => "?")})`, ...times(count, () => 1))],
  ["bytes of an SQL statement", 100_000, (bytes) => select("SELECT 1".padEnd(bytes))],
  ["bytes of a LIKE pattern", 50, (bytes) => select("SELECT ? LIKE ?", text(99), text(bytes))],
  ["bytes of a queue message", 128_000, (bytes) => sendBatch([text(bytes - 2)])],
  ["messages of a sendBatch", 100, (count) => sendBatch(times(count, () => 1))],
  ["bytes of a sendBatch", 256_000, (bytes) => sendBatch([text(99_998), text(99_998), text(bytes - 200_002)])],
  ["bytes of logs of an invocation", 256_000, (bytes) => console.info('{"level":"info"}'.padEnd(bytes))],
];

test.each(CASES)("%s: %i pass, and one more fails the test", async (limit, most, use) => {
  const { url } = await receiver();
  await invoke("fetch", () => use(most, url));
  expect(takeViolations()).toEqual([]);
  await invoke("fetch", () => use(most + 1, url)).catch(() => {});
  expect(takeViolations()).toEqual([limit]);
});

test("an object's invocations share its six requests", async () => {
  const { url } = await receiver();
  const requests = { waiting: 0 };
  const four = () => Promise.all(times(4, () => fetch(url, { method: "POST", body: "{}" })));
  await Promise.allSettled(times(2, () => invoke("courier", four, undefined, requests)));
  expect(takeViolations()).toEqual(["requests waiting for headers"]);
});

test.each(["queue", "alarm", "cron"])("a %s invocation has 15 minutes", async (kind) => {
  await invoke(kind, () => elapse(14 * 60_000));
  expect(takeViolations()).toEqual([]);
  await invoke(kind, () => elapse(16 * 60_000));
  expect(takeViolations()).toEqual(["ms of a consumer, alarm or cron"]);
});

test("waitUntil has 30 s after the answer", async () => {
  const kept = [];
  const work = Promise.withResolvers();
  await invoke("fetch", () => guardContext({ waitUntil: (promise) => kept.push(promise) }).waitUntil(work.promise));
  await elapse(31_000);
  work.resolve();
  await Promise.all(kept);
  expect(takeViolations()).toEqual(["ms of waitUntil"]);
});

test("an object's SQL is checked too", async () => {
  const app = await createApp({});
  await runInDurableObject(app.stub(), (_, { storage }) => {
    expect(() => storage.sql.exec("SELECT length(?)", text(2_000_001))).toThrow("platform's limit");
  });
  expect(takeViolations()).toEqual(["bytes of an SQL row or value"]);
});

test("the limits apply inside the running service: its calls, consumer and alarm", async () => {
  const hook = await receiver(allow());
  for (const boundary of ["call", "consume", "alarm"]) {
    const app = await createApp({ handlers: [{ id: "crm", url: hook.url, events: ["after_user_create"] }] });
    let crossed = false;
    const stop = intercept(boundary, (_, proceed) => {
      stop();
      console.info('{"level":"info"}'.padEnd(256_001));
      crossed = true;
      return proceed();
    });
    await app.settled((await app.publish(userCreated())).id);
    await advance(5000, app);
    await eventually(() => crossed);
    expect(takeViolations(), boundary).toEqual(["bytes of logs of an invocation"]);
  }
});
