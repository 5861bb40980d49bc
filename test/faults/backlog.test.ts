/** Large backlogs and dead handlers, on the simulation's clock. */
import { expect, test } from "vitest";
import { logged } from "../support/logs.ts";
import { intercept } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { handler, simulate } from "../support/simulation.ts";

const MINUTE_MS = 60_000;
const one = (fields, retry) => ({ handlers: [handler("crm", fields)], retry });
const failures = ({ id }) => logged("webhook_permanently_failed", id);
const backlog = async (sim) => (await sim.api("GET", "/stats")).body.backlog.open_deliveries;

test.each([
  ["refuses", { status: 500 }],
  ["hangs", { hang: true }],
])("a handler that %s is probed sparingly, and its backlog drains when it recovers", (_, answer) =>
  simulate(one(), async (sim) => {
    sim.answer = () => answer;
    const events = await sim.publishMany(1000);
    await sim.runFor(5 * MINUTE_MS);
    const atFirst = sim.requests.length;
    expect(atFirst).toBeLessThan(150);
    await sim.restart();
    await sim.runFor(60 * MINUTE_MS);
    expect(sim.requests.length - atFirst).toSatisfy((probes) => probes >= 15 && probes <= 30);

    sim.answer = () => ({});
    // After an outage of 65 minutes, probes are up to 6.5 minutes apart.
    await sim.runFor(9 * MINUTE_MS);
    const delivered = () => sim.requests.filter(({ succeeded }) => succeeded).map(({ seq }) => seq);
    expect(delivered().length).toBeGreaterThan(850);
    await sim.runToRest();
    expect(delivered().sort((a, b) => a - b)).toEqual(events.map(({ seq }) => seq));
    expect(failures(sim)).toEqual([]);
  }),
);

test("held-back deliveries get a last attempt at their cutoff, and one ERROR line each", () =>
  simulate(one({}, { give_up_after_seconds: 600 }), async (sim) => {
    sim.answer = () => ({ status: 500 });
    const start = sim.now;
    const events = await sim.publishMany(300);
    await sim.runFor(10 * MINUTE_MS);
    expect(failures(sim)).toEqual([]);
    await sim.runFor(10_000);
    // The few that served as probes began their own clocks then.
    expect(failures(sim).length).toBeGreaterThan(280);
    await sim.runFor(10 * MINUTE_MS);
    const last = new Set(sim.requests.filter(({ startedAt }) => startedAt >= start + 600_000).map(({ seq }) => seq));
    expect(last.size).toBe(300);
    const failed = failures(sim).map(({ seq }) => seq);
    expect(failed.sort((a, b) => a - b)).toEqual(events.map(({ seq }) => seq));
  }));

test.each([1, 64])("a hanging handler's 3,000 deliveries all end by their cutoff, at max_concurrency %i", (cap) =>
  simulate(one({ max_concurrency: cap, timeout_seconds: 10 }, { give_up_after_seconds: 600 }), async (sim) => {
    sim.answer = () => ({ hang: true });
    await sim.publishMany(3000);
    await sim.runFor(10 * MINUTE_MS);
    expect(failures(sim)).toEqual([]);
    // Six timeouts to find it down, a probe in flight at the cutoff, and the last attempt.
    await sim.runFor(8 * 10_000 + 5000);
    expect(failures(sim).length).toBeGreaterThan(2970);
    await sim.runToRest();
    expect(new Set(failures(sim).map(({ seq }) => seq)).size).toBe(3000);
    expect(failures(sim)).toHaveLength(3000);
  }),
);

test("a backlog that waits does not multiply messages", () =>
  simulate(one(), async (sim) => {
    sim.carry = () => [];
    await sim.publishMany(1000);
    await sim.runFor(10 * MINUTE_MS);
    expect(sim.messages.length).toBeLessThan(50);
  }));

test("doubled messages do not breed", async () => {
  const ticketsWith = (delays) =>
    simulate(one({ max_concurrency: 1000 }), async (sim) => {
      sim.carry = () => delays;
      sim.answer = () => ({ ms: 700 });
      await sim.publishMany(600);
      await sim.runFor(40);
      return sim.messages.length;
    });
  expect(await ticketsWith([5, 5])).toBe(await ticketsWith([5]));
});

test("an ordered backlog behind a failing event is set aside once, and holds up no other user", () =>
  simulate(one({ ordered: true }), async (sim) => {
    const [first] = await sim.publishMany(1000, () => "ann");
    sim.answer = ({ seq }) => ({ status: seq === first.seq ? 500 : 200 });
    await sim.runFor(MINUTE_MS);
    const [other] = await sim.publish("bob");
    await sim.runFor(100);
    expect(new Set(sim.requests.map(({ seq }) => seq))).toEqual(new Set([first.seq, other.seq]));

    await sim.api("PATCH", "/handlers/crm", { ordered: false });
    await sim.runFor(MINUTE_MS);
    expect(await backlog(sim)).toBe(1);
  }));

test("a forced removal cancels a backlog in steps, sends none of it, and outlives a restart", () =>
  simulate(one({ enabled: false }), async (sim) => {
    await sim.publishMany(1500);
    expect((await sim.api("DELETE", "/handlers/crm?force=true")).status).toBe(204);
    await sim.api("PUT", "/handlers/crm", handler("crm"));
    await sim.restart();
    await sim.runToRest();
    expect([sim.requests, failures(sim), await backlog(sim)]).toEqual([[], [], 0]);
    expect((await sim.api("GET", "/events?status=pending")).body.events).toEqual([]);
  }));

test("the rows that one step reads do not grow with the backlog", async () => {
  const mostRowsAt = (size) =>
    simulate({ handlers: [handler("crm"), handler("dead")], retry: { scope: "failed" } }, async (sim) => {
      sim.answer = (request) => ({ status: request.handler === "dead" ? 500 : 200 });
      await sim.publishMany(size);
      await sim.runFor(MINUTE_MS);
      const cursors = [];
      const stop = intercept("sql", (_, proceed) => {
        cursors.push({ invocation: currentInvocation(), cursor: proceed() });
        return cursors.at(-1).cursor;
      });
      await sim.publish("ann");
      await sim.runFor(2 * MINUTE_MS);
      stop();
      const steps = [...Map.groupBy(cursors, ({ invocation }) => invocation).values()];
      return Math.max(...steps.map((step) => step.reduce((rows, { cursor }) => rows + cursor.rowsRead, 0)));
    });
  expect(await mostRowsAt(3000)).toBeLessThan(1.5 * (await mostRowsAt(300)));
});

test("a change made while D1 is written survives a storage fault in between", () =>
  simulate(one({ enabled: false }), async (sim) => {
    const [{ id }] = await sim.publish("ann");
    const stop = intercept("d1", async (_, proceed) => {
      stop();
      const mend = intercept("sql", () => {
        throw new Error("injected: storage failed");
      });
      expect(await sim.publish("bob")).toEqual([]);
      mend();
      await sim.api("POST", `/events/${id}/cancel`);
      return proceed();
    });
    await sim.runToRest();
    expect((await sim.api("GET", "/events")).body.events).toMatchObject([{ id, status: "cancelled" }]);
  }));
