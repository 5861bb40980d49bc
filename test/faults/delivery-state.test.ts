/** Narrow cases in the object's delivery state, each of which one wrong line would turn into a lost or wrong event. */

import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { failObjectAt, isAt, reaches } from "../support/fault-points.ts";
import { logged } from "../support/logs.ts";
import { intercept } from "../support/platform/intercept.ts";
import { userCreated } from "../support/service.ts";
import { handler, simulate } from "../support/simulation.ts";

const one = (fields, retry) => ({ handlers: [handler("crm", fields)], retry });
const range = (count) => Array.from({ length: count }, (_, index) => index);
const seqsOf = (items) => items.map(({ seq }) => seq);
const cancel = (sim, { id }) => sim.api("POST", `/events/${id}/cancel`);
const redeliver = (sim, { id }) => sim.api("POST", `/events/${id}/redeliver`);

/** The status of each event's first delivery, as D1 itself has it. */
async function inD1(events) {
  const query = `SELECT deliveries ->> '$[0].status' AS status FROM events
    WHERE id IN (SELECT value FROM json_each(?)) ORDER BY key`;
  const ids = JSON.stringify(events.map(({ id }) => id));
  return (await env.DB.prepare(query).bind(ids).all()).results.map(({ status }) => status);
}

/** Calls `meanwhile` with the statements, before the next write of events reaches D1. */
function duringNextWrite(meanwhile) {
  const stop = intercept("d1", async (query, proceed) => {
    if (!reaches(query, "insert events", "update events")) return proceed();
    stop();
    await meanwhile(query.statements);
    return proceed();
  });
}

/** A courier that does only what the test tells it. The queue starts no other. */
function manualCourier(sim, courier) {
  sim.carry = () => [];
  const visit = (idleRequests, reports) =>
    sim.ask("checkIn", { handler: "crm@1", courier, idleRequests, reports, bindingCalls: 15 });
  return {
    async claim() {
      const { lease, jobs = [] } = (await visit(6, [])) ?? {};
      return jobs.map(({ seq }) => ({ lease, seq }));
    },
    answer(job, statusCode) {
      const error = statusCode === 200 ? null : "failed";
      const result = { kind: "attempt", startedAt: sim.now, durationMs: 1, statusCode, error, responseBody: "" };
      return visit(0, [{ ...job, result }]);
    },
    handBack: (job) => visit(0, [{ ...job, result: { kind: "returned" } }]),
  };
}

describe("on the way to D1", () => {
  test("a finished event that is redelivered during its write stays, and is sent", () =>
    simulate(one(), async (sim) => {
      const [event] = await sim.publish("ann");
      duringNextWrite(() => redeliver(sim, event));
      await sim.runToRest();
      expect(await sim.event(event.id)).toMatchObject({ status: "delivered", attempts: { length: 2 } });
    }));

  test("a batch may end in the middle of a shared row", () =>
    simulate(one({ enabled: false }), async (sim) => {
      const events = [];
      for (let calls = 0; calls < 170; calls++) events.push(...(await sim.publish("ann", "bob", "cy")));
      await sim.runToRest();
      expect(await inD1(events)).toHaveLength(510);
    }));

  test("an event that changes during its first write is written again", () =>
    simulate(one({ enabled: false }), async (sim) => {
      const events = await sim.publish("ann");
      duringNextWrite(() => cancel(sim, events[0]));
      await sim.runToRest();
      expect(await inD1(events)).toEqual(["cancelled"]);
    }));

  test("a change that is made while others are written goes with the next batch", () =>
    simulate(one({ enabled: false }), async (sim) => {
      const events = await sim.publish("ann", "bob");
      await sim.runToRest();
      await cancel(sim, events[0]);
      duringNextWrite(() => cancel(sim, events[1]));
      await sim.runToRest();
      expect(await inD1(events)).toEqual(["cancelled", "cancelled"]);
    }));

  test("changes that are too large for one batch are all written", () =>
    simulate({ handlers: range(100).map((n) => handler(`h${n}`, { enabled: false })) }, async (sim) => {
      const events = await sim.publishMany(70);
      await sim.runToRest();
      await sim.api("DELETE", "/handlers/h0?force=true");
      await sim.runToRest();
      expect(await inD1(events)).toEqual(events.map(() => "cancelled"));
    }));

  test("a change that lands late does not undo a newer one", () =>
    simulate(one({ enabled: false }), async (sim) => {
      const events = await sim.publish("ann");
      await sim.runToRest();
      await cancel(sim, events[0]);
      let late = [];
      duringNextWrite((statements) => late.push(...statements));
      await sim.runToRest();
      await sim.api("PATCH", "/handlers/crm", { enabled: true });
      await redeliver(sim, events[0]);
      await sim.runToRest();
      late = late.filter((statement) => isAt(statement, "update events"));
      expect(late).toHaveLength(1);
      await env.DB.batch(late.map(({ sql, values }) => env.DB.prepare(sql).bind(...values)));
      expect(await inD1(events)).toEqual(["delivered"]);
    }));
});

test("a replay takes back events that lie far apart", () =>
  simulate(one({ max_concurrency: 1 }, { give_up_after_seconds: 1 }), async (sim) => {
    sim.answer = ({ seq }) => ({ status: seq % 10 === 0 ? 400 : 200 });
    await sim.publishMany(40);
    await sim.runToRest();
    sim.answer = () => ({});
    sim.requests.length = 0;
    await sim.api("POST", "/replays", { filter: { status: "failed" } });
    await sim.runToRest();
    expect(seqsOf(sim.requests)).toEqual([10, 20, 30, 40]);
  }));

test("a schedule that version 1 counted is read whole, as it changes", () =>
  simulate(one({ max_concurrency: 1 }), async (sim) => {
    sim.answer = () => ({ status: 400, ms: 4000 });
    const events = await sim.publishMany(5);
    await sim.runFor(6000);
    sim.sql("UPDATE records SET value = json_remove(value, '$.kinds') WHERE kind = 'tally'");
    await sim.restart();
    sim.answer = () => ({});
    await sim.api("POST", `/events/${events[4].id}/redeliver`);
    await sim.runToRest();
    expect(await inD1(events)).toEqual(events.map(() => "delivered"));
  }));

describe("a lease", () => {
  test("lasts for as long as the handler may take", () =>
    simulate(one({ timeout_seconds: 120 }), async (sim) => {
      sim.answer = () => ({ ms: 119_000 });
      await sim.publish("ann");
      await sim.runFor(300_000);
      expect(sim.requests).toHaveLength(1);
    }));

  test("that has run out cannot end the one that took its place", () =>
    simulate(one({ max_concurrency: 1, timeout_seconds: 1 }), async (sim) => {
      const [first, second] = [manualCourier(sim, 0), manualCourier(sim, 1)];
      await sim.publish("ann", "bob");
      const [stale] = await first.claim();
      await sim.runFor(12_000);
      expect(seqsOf(await second.claim())).toEqual([stale.seq]);
      await first.answer(stale, 200);
      expect(await first.claim(), "the second request is still in flight").toEqual([]);
    }));

  test("that runs out after a cancel no longer keeps its event in the object", () =>
    simulate(one(), async (sim) => {
      const courier = manualCourier(sim, 0);
      const [event] = await sim.publish("ann");
      await courier.claim();
      await cancel(sim, event);
      await sim.runToRest();
      expect(sim.sql("SELECT seq FROM events")).toEqual([]);
    }));

  test("that runs out costs its delivery no time", () =>
    simulate(one({ timeout_seconds: 1 }, { give_up_after_seconds: 400 }), async (sim) => {
      sim.answer = () => ({ status: 500, dies: sim.requests.length === 1 });
      await sim.publish("ann");
      await sim.runToRest();
      expect(sim.requests.at(-1).startedAt - sim.requests[0].startedAt).toBeGreaterThanOrEqual(411_000);
    }));

  test("counts in full for the consumers of version 1, which all have no number", () =>
    simulate(one({ max_concurrency: 8 }), async (sim) => {
      const consumer = manualCourier(sim, undefined);
      await sim.publishMany(20);
      const claims = [await consumer.claim(), await consumer.claim(), await consumer.claim()];
      expect(claims.map(({ length }) => length)).toEqual([6, 2, 0]);
    }));
});

test("an ordered redelivery waits for the later event in flight, and goes when that is handed back", () =>
  simulate(one({ ordered: true }), async (sim) => {
    const courier = manualCourier(sim, 0);
    const [older, newer] = await sim.publish("ann", "ann");
    await courier.answer((await courier.claim())[0], 200);
    const [inFlight] = await courier.claim();
    expect(inFlight.seq).toBe(newer.seq);
    await redeliver(sim, older);
    expect(await courier.claim()).toEqual([]);
    await courier.handBack(inFlight);
    expect(seqsOf(await courier.claim())).toEqual([older.seq]);
  }));

test("a last attempt that fails just after a forced removal is cancelled, and no failure", () =>
  simulate(one({ ordered: true }, { give_up_after_seconds: 1 }), async (sim) => {
    const courier = manualCourier(sim, 0);
    // These wait for the first, and use up the removal's first step.
    await sim.publishMany(500, () => "bob");
    const events = await sim.publish("ann");
    const jobs = [];
    for (let claims = 0; claims < 4; claims++) jobs.push(...(await courier.claim()));
    await courier.answer(jobs[1], 500);
    await sim.runFor(1500);
    const [last] = await courier.claim();
    await sim.api("DELETE", "/handlers/crm?force=true");
    await courier.answer(last, 500);
    await sim.runToRest();
    expect(await inD1(events)).toEqual(["cancelled"]);
    expect(logged("webhook_permanently_failed", sim.id)).toEqual([]);
  }));

test("what a forced change has cancelled is not sent, though the change is undone at once", () =>
  simulate(one(), async (sim) => {
    const courier = manualCourier(sim, 0);
    // More than the two changes themselves close.
    await sim.publishMany(1100);
    await sim.api("PATCH", "/handlers/crm?force=true", { events: ["user_sync"] });
    await sim.api("PATCH", "/handlers/crm", { events: ["after_user_create"] });
    expect(await courier.claim()).toEqual([]);
  }));

test("a replay to a handler that has just replaced one of its name leaves nothing of the old one open", () =>
  simulate(one({ enabled: false }), async (sim) => {
    const last = (await sim.publishMany(3600)).at(-1);
    await sim.runToRest();
    // This one is due for D1, so the replay gets its turn while the cancellation is under way.
    await sim.publish("ann");
    sim.now += 6000;
    await sim.api("DELETE", "/handlers/crm?force=true");
    await sim.api("PUT", "/handlers/crm", handler("crm"));
    await sim.api("POST", "/replays", { handler: "crm", filter: { user_id: "user-3599" } });
    await sim.runToRest();
    expect(seqsOf(sim.requests)).toEqual([last.seq]);
    expect((await sim.api("GET", "/stats")).body.backlog.open_deliveries).toBe(0);
  }));

test("after a failed commit, memory holds nothing that storage lacks", () =>
  simulate(one(), async (sim) => {
    const stop = failObjectAt("insert events");
    expect(await sim.publish("ann")).toEqual([]);
    stop();
    const events = await sim.publish("bob");
    await sim.runToRest();
    expect(seqsOf(sim.requests)).toEqual(seqsOf(events));
  }));

test("seq rises across restarts, wherever in a block they come", () =>
  simulate(one({ enabled: false }), async (sim) => {
    const seqs = [];
    for (const count of [1, 3, 4, 5, 36, 1]) {
      seqs.push(...seqsOf(await sim.publishMany(count)));
      await sim.restart();
    }
    expect(seqs).toEqual([...new Set(seqs)].sort((a, b) => a - b));
  }));

test("an attempt that begins before the cutoff and fails after it is not the last", () =>
  simulate(one({}, { give_up_after_seconds: 2 }), async (sim) => {
    sim.answer = () => ({ status: 500, ms: 3000 });
    await sim.publish("ann");
    await sim.runToRest();
    expect(sim.requests).toHaveLength(2);
  }));

test("a handler's Retry-After outlives a restart", () =>
  simulate(one(), async (sim) => {
    sim.answer = () => ({ status: 429, retryAfterMs: 60_000 });
    await sim.publish("ann");
    await sim.runFor(100);
    await sim.restart();
    await sim.api("POST", "/events", { events: [userCreated("bob")] });
    await sim.runFor(50_000);
    expect(sim.requests).toHaveLength(1);
  }));
