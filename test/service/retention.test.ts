import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { everythingStored, firstKeyOf, pastEvent, rowCounts, runCron, writePast } from "../support/archive.ts";
import { reaches } from "../support/fault-points.ts";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { receiver } from "../support/receiver.ts";
import { api, createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

// Row ids of apps with such high numbers are too large for a double.
await env.DB.prepare("INSERT INTO apps (number, id, created_at, deleted) VALUES (2000000, 'gone', 0, 1)").run();

const DAY_MS = 86_400_000;
const NO_ROWS = { events: 0, attempts: 0, tags: 0 };
const isGone = async (app, { id }) => (await app.api("GET", `/events/${id}`)).status === 404;

async function appWith(handler = {}, settings = {}, ...replies) {
  const { url } = await receiver(...replies);
  return createApp({ handlers: [{ id: "crm", url, events: ["after_*"], ...handler }], retry: FAST_RETRY, ...settings });
}

/** Delivered, and written to D1. */
async function archived(app, event, rest) {
  const sent = await app.publish(event, rest);
  await app.settled(sent.id);
  await eventually(async () => (await app.list("status=delivered")).some(({ id }) => id === sent.id));
  return sent;
}

async function cronUntil(check) {
  await runCron();
  await eventually(check);
}

test.for(["DB", "DB_SECOND"])("a purge in %s leaves no copy of an event anywhere", async (database) => {
  const app = await appWith({}, { database }, { status: 500, body: "marker-answer" }, { body: "marker-receipt" });
  const call = { idempotency_key: "marker-key", context: { user_id: "marker-actor", req: { body: "password" } } };
  const sent = await archived(app, userCreated("marker-user", { email: "marker-email" }), call);
  const markers = [sent.id, ...["answer", "receipt", "key", "actor", "user", "email"].map((it) => `marker-${it}`)];
  const traces = async () => {
    const stored = await everythingStored(app);
    return markers.filter((marker) => stored.includes(marker));
  };
  expect(await traces()).toEqual(markers);

  await advance(30 * DAY_MS + 1000, app);
  await cronUntil(() => isGone(app, sent));
  expect(await traces()).toEqual([]);
  expect(await rowCounts(env[database], await firstKeyOf(app))).toEqual(NO_ROWS);
  expect((await app.publish()).seq).toBeGreaterThan(sent.seq);
});

test("an event is kept for its app's retention_days", async () => {
  const [monthly, yearly] = [await appWith(), await appWith({}, { retention_days: 365 })];
  const [old, kept] = [await archived(monthly), await archived(yearly)];
  await advance(3_600_000);
  const young = await archived(monthly);
  await advance(30 * DAY_MS - 1_800_000, monthly, yearly);

  await cronUntil(() => isGone(monthly, old));
  expect(await monthly.list("type=after_user_create&handler=crm")).toMatchObject([{ id: young.id }]);
  expect(await isGone(yearly, kept)).toBe(false);

  await yearly.api("PUT", "", { ...yearly.config, retention_days: 30 });
  await cronUntil(() => isGone(yearly, kept));
});

test("an event with an open delivery is kept, and does not shield those behind it", async () => {
  const [{ url }, waiting] = [await receiver(), await receiver()];
  const app = await createApp({
    handlers: [
      { id: "crm", url, events: ["after_*"] },
      { id: "paused", url: waiting.url, events: ["org.created"], enabled: false },
    ],
    event_types: ["org.created"],
  });
  const events = Array.from({ length: 70 }, () => ({ type: "org.created", payload: {} }));
  for (let calls = 0; calls < 3; calls++) await app.after(events);
  const behind = await archived(app);
  await advance(40 * DAY_MS, app);
  await cronUntil(() => isGone(app, behind));
  expect(await app.list("limit=1000")).toHaveLength(210);

  await app.api("PATCH", "/handlers/paused", { enabled: true });
  await waiting.received(210);
  await eventually(async () => (await app.list("status=pending")).length === 0);
  await cronUntil(async () => (await app.list()).length === 0);
});

test("one visit of the cron purges any number of events in small steps, through a failure of D1", async () => {
  const app = await appWith();
  const fields = { acceptedAt: Date.now() - 31 * DAY_MS, deliveries: { crm: "delivered" } };
  await writePast(
    app,
    Array.from({ length: 900 }, (_, index) => pastEvent(index + 1, fields)),
  );
  const firstKey = await firstKeyOf(app);
  const steps = [];
  let left = 900;
  let failures = 0;
  intercept("d1", async (query, proceed) => {
    if (!reaches(query, "delete events")) return proceed();
    if (steps.length === 1 && failures++ === 0) throw new Error("D1 is down");
    const result = await proceed();
    const { events } = await rowCounts(env.DB, firstKey);
    if (events < left) steps.push(left - events);
    left = events;
    return result;
  });
  await cronUntil(() => left === 0);
  expect(failures).toBeGreaterThan(0);
  expect(Math.max(...steps), "the events of one step").toBeLessThanOrEqual(200);
  expect(await rowCounts(env.DB, firstKey)).toEqual(NO_ROWS);
});

test.for(["DB", "DB_SECOND"])("a deleted app is purged from %s, and its successor is not", async (database) => {
  const app = await appWith({}, { database }, { status: 500 }, {});
  await archived(app, userCreated(`first-${database}`));
  const firstKey = await firstKeyOf(app);
  await app.api("DELETE", "");
  const successor = await createApp({ handlers: app.config.handlers }, app.id);
  expect(await successor.list()).toEqual([]);
  const kept = await archived(successor);

  await eventually(async () => (await rowCounts(env[database], firstKey)).events === 0);
  await eventually(async () => !(await everythingStored(app)).includes('"grave"'));
  expect(await rowCounts(env[database], firstKey)).toEqual(NO_ROWS);
  expect(await everythingStored(app)).not.toContain(`first-${database}`);
  expect(await successor.list()).toMatchObject([{ id: kept.id }]);
});

test("an app's events go only to its own database, which must be bound", async () => {
  const app = await appWith({}, { database: "DB_SECOND" });
  await archived(app);
  const firstKey = await firstKeyOf(app);
  expect([(await rowCounts(env.DB_SECOND, firstKey)).events, await rowCounts(env.DB, firstKey)]).toEqual([1, NO_ROWS]);

  expect((await app.api("PUT", "", {})).body.database).toBe("DB_SECOND");
  const unbound = await api("PUT", "/v1/apps/elsewhere", { database: "DB_NOWHERE" });
  expect([unbound.status, unbound.body.error.message]).toEqual([400, expect.stringContaining("DB, DB_SECOND")]);
});

test("with more apps than one run visits, runs take them in turn, and a broken one stops no other", async () => {
  await env.DB.prepare(
    `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 700)
     INSERT INTO apps (id, created_at) SELECT 'many-' || i, 0 FROM n`,
  ).run();
  const visited = [];
  const sweep = async (app) => {
    if (visited.push(app) && app === "many-3") throw new Error("overloaded");
  };
  const bindings = { ...env, APPS: { getByName: (app) => ({ sweep: () => sweep(app) }) } };
  await runCron(bindings, 0);
  expect(visited.length).toBeLessThanOrEqual(500);
  await runCron(bindings, 300_000);
  expect(visited.filter((app) => app.startsWith("many-"))).toHaveLength(700);
  expect(logged("background_work_failed", "many-3")).toMatchObject([{ work: "sweep", cause: "overloaded" }]);
});
