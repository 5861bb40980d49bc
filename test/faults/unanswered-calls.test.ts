/** Calls to objects and to D1 that fail in Cloudflare's own ways, or never end. */
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { AbandonedQueries } from "../../src/store/abandoned-queries.ts";
import { inspectDatabase } from "../../src/store/inspect.ts";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { eventually, sleep } from "../support/wait.ts";

test.for([
  ["a reset", { durableObjectReset: true }, 1, { calls: 2, ok: true }],
  ["a second reset", { durableObjectReset: true }, 2, { calls: 2, ok: false }],
  ["an overload", { retryable: true, overloaded: true }, 1, { calls: 1, ok: false }],
])("before() and %s of the app's object", async ([, marks, failures, expected]) => {
  const app = await createApp({ handlers: [{ id: "gate", url: (await receiver(allow())).url, events: ["before_*"] }] });
  let calls = 0;
  intercept("call", ({ name }, proceed) => {
    if (name === "planBefore" && ++calls <= failures) throw Object.assign(new Error("injected"), marks);
    return proceed();
  });
  const { ok } = await app.before("before_user_create", userCreated().payload);
  expect({ calls, ok }).toEqual(expected);
});

test("a courier that never answers its start does not hold up the queue", async () => {
  const handlers = [{ id: "crm", url: (await receiver()).url, events: ["after_*"] }];
  const [stuck, other] = [await createApp({ handlers }), await createApp({ handlers })];
  let starts = 0;
  intercept("start", ({ app }, proceed) => {
    if (app !== stuck.id) return proceed();
    starts++;
    return sleep(30_000);
  });
  await stuck.publish();
  await eventually(() => starts > 0);
  await other.settled((await other.publish()).id);
  await eventually(() => logged("delivery_fault", stuck.id).some(({ cause }) => cause.includes("did not start")));
  await stuck.api("DELETE", "?force=true");
});

test("queries that were given up never take all six connections", async () => {
  let open = 0;
  const never = () => new Promise(() => open++);
  const statement = { bind: () => statement, first: never, all: never, run: never, raw: never };
  const hanging = { prepare: () => statement, batch: never };
  const bindings = { ...env, DB_SECOND: hanging, DB_THIRD: hanging };
  const limits = { timeoutMs: 1, abandoned: new AbandonedQueries() };
  const tryOften = async (name) => {
    for (let tries = 0; tries < 10; tries++)
      expect(await inspectDatabase(bindings, name, limits)).toHaveProperty("problem");
  };
  await tryOften("DB_SECOND");
  expect(open).toBe(3);
  expect(await inspectDatabase(bindings, "DB", { ...limits, timeoutMs: 30_000 })).not.toHaveProperty("problem");
  await tryOften("DB_THIRD");
  expect(open).toBe(5);
  await advance(6 * 60_000);
  expect(await inspectDatabase(bindings, "DB", { ...limits, timeoutMs: 30_000 })).not.toHaveProperty("problem");
});
