/** What operating an app costs when it has 200,000 stored events, by the databases' own row counters. */

import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeAll, expect, test } from "vitest";
import { continueAfter, firstKeyOf, pastEvent, runCron, writePast } from "../support/archive.ts";
import { isBackgroundRead, watchObjectAt } from "../support/fault-points.ts";
import { intercept } from "../support/platform/intercept.ts";
import { receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const TOTAL = 200_000;
/** A whole number of the index's blocks, so that copies of one period can be made in SQL. */
const PERIOD = 1600;
const STEP_MS = 10_000;
const EXPIRED = 200;
const DAY_MS = 86_400_000;
const START = Date.now() - 25 * DAY_MS;
const timeOf = (seq) => new Date(START + seq * STEP_MS).toISOString();

let app = null;
let crm = null;

/** Sign-ups go to `crm` and sessions to `audit`. One event in 20 has failed, and one in 1,600 is of a rare type. */
function periodEvent(seq) {
  const signUp = { type: "after_user_create", deliveries: { crm: seq % 20 === 0 ? "failed" : "delivered" } };
  const session = { type: seq === 801 ? "EmailVerified" : "after_session_create", deliveries: { audit: "delivered" } };
  return pastEvent(seq, { ...(seq % 2 ? session : signUp), actorId: "admin", acceptedAt: START + seq * STEP_MS });
}

beforeAll(async () => {
  crm = await receiver();
  const handlers = [
    { id: "crm", url: crm.url, events: ["after_user_create"] },
    { id: "audit", url: (await receiver()).url, events: ["after_session_create", "EmailVerified"] },
  ];
  app = await createApp({ handlers });
  await writePast(
    app,
    Array.from({ length: PERIOD }, (_, seq) => periodEvent(seq)),
  );
  const firstKey = await firstKeyOf(app);
  const shifts = `WITH RECURSIVE shifts (shift) AS (
    SELECT ${PERIOD} UNION ALL SELECT shift + ${PERIOD} FROM shifts WHERE shift + ${PERIOD} < ${TOTAL})`;
  const statements = [
    `${shifts} INSERT INTO events
     SELECT key + shift, substr(id, 1, 24) || printf('%012x', key + shift - ${firstKey}), type,
            accepted_at + shift * ${STEP_MS}, subject_id, actor_id, ordering_key, revision, bytes, tags, deliveries,
            sealed, context, payload, flags
     FROM shifts CROSS JOIN events`,
    `${shifts} INSERT INTO event_tags SELECT tag, block + shift / 32 FROM shifts CROSS JOIN event_tags`,
    `INSERT INTO attempts SELECT key, 'crm', 1, 'auto', accepted_at, 5, 500, 'answered with status 500', NULL
     FROM events WHERE instr(tags, 'is:failed')`,
    `UPDATE events SET accepted_at = accepted_at - ${10 * DAY_MS} WHERE key < ${firstKey} + ${EXPIRED}`,
  ];
  for (const statement of statements) await env.DB.prepare(statement).run();
  await continueAfter(app, TOTAL);
  expect(await env.DB.prepare("SELECT count(*) AS total FROM events").first("total")).toBe(TOTAL);
}, 300_000);

async function rowsReadBy(work) {
  const rows = { d1: 0, object: 0 };
  const cursors = [];
  const stops = [
    intercept("d1", async ({ statements: [{ sql, values }] }, proceed) => {
      const result = await proceed();
      const metas = [result].flat().flatMap((it) => it?.meta ?? []);
      // A read that asks for bare rows gets no counters, so it is run once more for them.
      if (metas.length === 0)
        metas.push(
          (
            await env.DB.prepare(sql)
              .bind(...values)
              .all()
          ).meta,
        );
      for (const { rows_read } of metas) rows.d1 += rows_read;
      return result;
    }),
    intercept("sql", (_, proceed) => cursors[cursors.push(proceed()) - 1]),
  ];
  const result = await work();
  for (const stop of stops) stop();
  for (const { rowsRead } of cursors) rows.object += rowsRead;
  return { ...rows, result };
}

// A match costs at most its block of 32 events, and reading it. Two filters that never meet cost 250 blocks.
test.for([
  ["", 100, 500],
  ["after_seq=100000", 100, 500],
  [`since=${timeOf(100_000)}&until=${timeOf(150_000)}`, 100, 700],
  ["status=delivered", 100, 600],
  ["status=failed", 100, 2600],
  ["status=cancelled", 0, 10],
  ["type=after_user_create", 100, 700],
  ["type=EmailVerified", 100, 3800],
  ["type=user_sync", 0, 10],
  ["handler=audit", 100, 700],
  ["handler=crm&status=failed", 100, 2600],
  ["handler=audit&status=failed", 0, 10],
  ["user_id=user-7", 100, 700],
  ["user_id=admin", 100, 700],
  ["user_id=nobody", 0, 10],
  ["type=after_user_create&status=failed", 100, 3000],
  ["type=after_user_create&handler=audit", 0, 9100],
  ["user_id=admin&status=cancelled", 0, 4200],
  ["user_id=admin&status=failed", 100, 4600],
  ["person=user-7", 100, 1200],
  ["person=admin&status=cancelled", 0, 4200],
  ["request_id=none", 0, 20_100],
  ["request_id=none&type=after_user_create", 0, 9100],
  ["request_id=none&user_id=admin", 0, 4200],
])("the list ?%s reads rows in proportion to its page", async ([query, listed, mostRows], { annotate }) => {
  for (const order of ["asc", "desc"]) {
    const { d1, result } = await rowsReadBy(() => app.list(`${query}&order=${order}`));
    await annotate(`${order}: ${d1} rows`);
    expect(result, order).toHaveLength(listed);
    expect(d1, order).toBeGreaterThanOrEqual(listed);
    expect(d1, order).toBeLessThanOrEqual(mostRows);
  }
});

test("one event is found by its id without a search", async ({ annotate }) => {
  const [{ id }] = await app.list("after_seq=123456&status=failed&limit=1");
  const { d1, result } = await rowsReadBy(() => app.event(id));
  await annotate(`${d1} rows`);
  expect(result.id).toBe(id);
  expect(d1).toBeLessThanOrEqual(10);
});

test("a purge step reads rows in proportion to what it removes", async ({ annotate }) => {
  const oldest = () => env.DB.prepare("SELECT min(key) % 1024 AS seq FROM events").first("seq");
  const { d1 } = await rowsReadBy(async () => {
    await runCron();
    await eventually(async () => (await oldest()) === EXPIRED);
  });
  await annotate(`${d1} rows`);
  expect(d1).toBeLessThanOrEqual(20 * EXPIRED);
});

test("a replay of 3,000 events survives a restart and lets live events pass", {
  timeout: 600_000,
}, async (context) => {
  const LIMIT_MS = 500_000;
  const filter = { type: "after_user_create", after_seq: TOTAL - 6001 };
  await app.api("PATCH", "/handlers/crm", { max_per_second: 5 });
  const { id } = (await app.api("POST", "/replays", { filter, handler: "crm" })).body;
  const progress = async () => (await app.api("GET", `/replays/${id}`)).body;

  // The replay is held part way, so that the restart is sure to come in the middle of it.
  const takenBack = watchObjectAt("insert events");
  let held = false;
  const release = intercept("d1", (query, proceed) => {
    if (!isBackgroundRead(query) || takenBack.rows(app) < 2000) return proceed();
    held = true;
    return Promise.reject(new Error("held"));
  });
  await eventually(() => held, "2,000 opened events", LIMIT_MS);
  await evictDurableObject(app.stub());
  await app.settled((await app.publish(userCreated("live-during"))).id);
  expect(await progress()).toMatchObject({ status: "running" });
  release();
  await eventually(async () => (await progress()).status === "completed", "the replay", LIMIT_MS);
  expect(await progress()).toMatchObject({ scheduled: 3000, skipped: 0 });

  // At five a second, the replayed events ahead of this one would take ten minutes.
  const live = await app.publish(userCreated("live-after"));
  await app.settled(live.id);
  await eventually(async () => (await app.list(`after_seq=${TOTAL}&status=delivered`)).length === 2);
  await app.api("PATCH", "/handlers/crm", { enabled: false });
  const stats = await rowsReadBy(async () => (await app.api("GET", "/stats?window=7d")).body);
  await context.annotate(`stats: ${stats.object} rows in the object`);
  expect(stats.result.backlog.open_deliveries).toBeGreaterThan(1500);
  expect(stats.object).toBeLessThanOrEqual(500);

  await app.api("PATCH", "/handlers/crm", { enabled: true, max_per_second: null });
  await eventually(async () => (await crm.count()) > 3000, "every delivery", LIMIT_MS);
  await eventually(
    async () => (await app.api("GET", "/stats")).body.backlog.open_deliveries === 0,
    "the end",
    LIMIT_MS,
  );
  expect(new Set((await crm.requests()).map(({ json }) => json.seq)).size).toBe(3002);
  expect(await app.list(`status=failed&after_seq=${filter.after_seq}`)).toEqual([]);
});
