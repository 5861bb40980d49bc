/**
 * Exactly what one login makes Cloudflare bill. A login is `before()` with one handler, then `after()` with a key,
 * whose two events each go to two handlers. Rows come from the platform's own counters, and include index entries.
 * If a change moves a figure here, it moves the price in docs/performance.md.
 */
import { expect, test } from "vitest";
import { pointOf } from "../support/fault-points.ts";
import { intercept } from "../support/platform/intercept.ts";
import { user } from "../support/service.ts";
import { handler, simulateWithCouriers } from "../support/simulation.ts";

const events = ["after_session_create", "user_sync"];
const handlers = [
  handler("gate", { events: ["before_session_create"] }),
  handler("crm", { events }),
  handler("audit", { events }),
];

/** Keys are the same in every run, because about one key in 400 also updates the total of stored bytes. */
async function logIn(sim, id) {
  const email = `${id}@shop.example`;
  const identity = { id: `${id}-key`, type: "password", claims: { email } };
  const payload = { reason: "login", user: user(id, { email }), identity, session: { id: crypto.randomUUID() } };
  const context = { request_id: crypto.randomUUID(), user_id: id };
  const asked = await sim.api("POST", "/before", { type: "before_session_create", payload, context });
  const call = { events: [{ type: "after_session_create", payload }], context, idempotency_key: `login-${sim.now}` };
  const stored = await sim.api("POST", "/events", call);
  expect([asked.status, stored.status]).toEqual([200, 202]);
  await sim.runToRest();
}

function rowsByTable(writes) {
  const rows = {};
  for (const [sql, count] of writes.filter(([, count]) => count > 0)) {
    const [, table] = pointOf(sql).split(" ");
    rows[table] = (rows[table] ?? 0) + count;
  }
  return rows;
}

/** What the second login of an app uses, until the object has nothing left to do. */
function costOfLogin({ userId, cold }) {
  return simulateWithCouriers({ handlers }, async (sim) => {
    sim.answer = () => ({ ms: 100 });
    await logIn(sim, "first");
    if (cold) await sim.restart();

    const cursors = [];
    const d1Writes = [];
    intercept("sql", ({ sql }, proceed) => cursors[cursors.push([sql, proceed()]) - 1][1]);
    intercept("d1", async ({ statements }, proceed) => {
      const result = await proceed();
      const results = statements.length > 1 || result?.[0]?.meta ? result : [result];
      d1Writes.push(...statements.map(({ sql }, index) => [sql, results[index]?.meta?.rows_written]));
      return result;
    });
    Object.assign(sim.usage, { calls: 0, alarms: 0, alarmsSet: 0 });
    Object.assign(sim.couriers.usage, { starts: 0, alarms: 0 });
    sim.messages.length = 0;
    sim.requests.length = 0;
    await logIn(sim, userId);

    expect(sim.requests.filter(({ succeeded }) => succeeded)).toHaveLength(4);
    return {
      objectRows: rowsByTable(cursors.map(([sql, { rowsWritten }]) => [sql, rowsWritten])),
      d1Rows: rowsByTable(d1Writes),
      alarmsSet: sim.usage.alarmsSet + sim.couriers.usage.alarms,
      alarmsRung: sim.usage.alarms,
      objectCalls: sim.usage.calls + sim.couriers.usage.starts,
      queueMessages: sim.messages.length,
    };
  });
}

const LOGIN = {
  objectRows: { calls: 1, events: 4, records: 4, stats: 1 },
  d1Rows: { events: 4 },
  alarmsSet: 1,
  alarmsRung: 1,
  // The plan, the accept and the report of `before()`, and for each handler a courier's start and two check-ins.
  objectCalls: 9,
  queueMessages: 1,
};

test("a login of someone who has logged in before", async () => {
  expect(await costOfLogin({ userId: "first" })).toEqual(LOGIN);
});

test("a login of someone new also writes their address to the index", async () => {
  expect(await costOfLogin({ userId: "second" })).toEqual({ ...LOGIN, objectRows: { ...LOGIN.objectRows, links: 3 } });
});

test("a login that meets an object with nothing in memory", async () => {
  expect(await costOfLogin({ userId: "first", cold: true })).toEqual(LOGIN);
});
