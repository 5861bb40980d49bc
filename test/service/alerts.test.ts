/** The events that the service publishes about itself. */
import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as limits from "../../src/model/limits.ts";
import { logged } from "../support/logs.ts";
import { allow, receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { handler, simulate } from "../support/simulation.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const watched = (fields, retry) => ({
  handlers: [handler("crm", fields), handler("ops", { events: ["authhooks.*"] }), handler("all", { events: ["*"] })],
  retry: { scope: "failed", ...retry },
});
const failing =
  (status, ...ids) =>
  ({ handler: id }) => ({ status: ids.includes(id) ? status : 200 });

async function alertsOf(sim) {
  const { events } = (await sim.api("GET", "/events?handler=ops&limit=1000")).body;
  return events.map(({ type, payload }) => [type.replace("authhooks.", ""), payload]);
}

test("an outage is reported once, across restarts, and so is its end; * gets neither", () =>
  simulate(watched(), async (sim) => {
    sim.answer = failing(503, "crm");
    await sim.publishMany(4);
    await sim.runFor(1000);
    expect(await alertsOf(sim)).toEqual([]);
    await sim.runFor(HOUR_MS);
    await sim.restart();
    await sim.runFor(2 * HOUR_MS);
    sim.answer = () => ({});
    await sim.runToRest();
    expect(await alertsOf(sim)).toEqual([
      ["handler_failing", { handler: "crm", phase: "after", cause: "failed", blocks_operations: false }],
      ["handler_recovered", { handler: "crm" }],
    ]);
    const sent = (id) => sim.requests.filter((request) => request.handler === id).length;
    expect([sent("ops"), sent("all")]).toEqual([2, 8]);
  }));

test("a flapping handler is reported three times an hour, and an outage that lasts is never missed", () =>
  simulate(watched({}, { initial_seconds: 10, max_seconds: 60 }), async (sim) => {
    for (let flap = 0; flap < 20; flap++) {
      sim.answer = failing(503, "crm");
      await sim.publishMany(5);
      await sim.runFor(1000);
      sim.answer = () => ({});
      await sim.runFor(MINUTE_MS);
    }
    expect(await alertsOf(sim)).toHaveLength(6);
    sim.answer = failing(503, "crm");
    await sim.publishMany(5);
    await sim.runFor(HOUR_MS);
    expect((await alertsOf(sim)).slice(6)).toMatchObject([["handler_failing", {}]]);
  }));

test("failed deliveries are all counted, in at most one alert an hour", () =>
  simulate(watched({}, { give_up_after_seconds: 1 }), async (sim) => {
    sim.answer = failing(400, "crm");
    for (let round = 0; round < 9; round++) {
      await sim.publishMany(3);
      await sim.runFor(10 * MINUTE_MS);
      await sim.restart();
    }
    await sim.runToRest();
    const { events } = (await sim.api("GET", "/events?type=authhooks.deliveries_failed")).body;
    expect(events.map(({ payload }) => payload.handler)).toEqual(["crm", "crm", "crm"]);
    expect(events.reduce((total, { payload }) => total + payload.count, 0)).toBe(27);
    const times = events.map(({ accepted_at }) => Date.parse(accepted_at));
    expect(Math.min(times[1] - times[0], times[2] - times[1])).toBeGreaterThanOrEqual(HOUR_MS);
  }));

test("a dead alert handler feeds no loop", () =>
  simulate(watched({}, { give_up_after_seconds: 600 }), async (sim) => {
    sim.answer = failing(503, "crm", "ops");
    await sim.publish("ann");
    await sim.runToRest();
    expect((await alertsOf(sim)).map(([type, { handler }]) => `${type} ${handler}`).sort()).toEqual([
      "deliveries_failed crm",
      "handler_failing crm",
      "handler_failing ops",
    ]);
  }));

test("a 410 that disables a handler is reported once", () =>
  simulate(watched({ disable_on_gone: true }), async (sim) => {
    sim.answer = failing(410, "crm");
    await sim.publishMany(3);
    await sim.runToRest();
    expect(await alertsOf(sim)).toEqual([["handler_disabled", { handler: "crm" }]]);
  }));

test("a backlog at 70% is reported once, and again only after it has had room", () =>
  simulate(watched({ enabled: false }), async (sim) => {
    const lowered = vi.spyOn(limits, "MAX_OPEN_DELIVERIES", "get").mockReturnValue(300);
    onTestFinished(() => lowered.mockRestore());
    const grow = async (count) => {
      for (let left = count; left > 0; left -= 10) {
        await sim.publishMany(Math.min(left, 10));
        await sim.runFor(1000);
      }
      await sim.runToRest();
      return (await alertsOf(sim)).length;
    };
    expect([await grow(170), await grow(40), await grow(20)]).toEqual([0, 1, 1]);
    expect((await alertsOf(sim))[0]).toMatchObject(["storage_low", { what: "open_deliveries", limit: 300 }]);
    expect(logged("storage_low", sim.id)).toHaveLength(1);
    await sim.api("PATCH", "/handlers/crm", { enabled: true });
    await sim.runToRest();
    await sim.api("PATCH", "/handlers/crm", { enabled: false });
    expect(await grow(220)).toBe(2);
  }));

describe("a BEFORE handler that fails", () => {
  test.each([
    ["deny", true],
    ["allow", false],
  ])("with on_failure %s reaches Slack and the sign-in counts", async (on_failure, blocks_operations) => {
    const [gate, ops, slack] = [await receiver({ status: 500 }), await receiver(), await receiver()];
    const app = await createApp({
      handlers: [
        { id: "gate", url: gate.url, events: ["before_user_create"], on_failure },
        { id: "ops", url: ops.url, events: ["authhooks.*"] },
        { id: "slack", url: slack.url, events: ["authhooks.handler_failing"], format: "slack" },
      ],
    });
    const signUp = () => app.before("before_user_create", userCreated().payload);
    for (let count = 0; count < 7; count++) await signUp();
    const [{ json: alert }] = await ops.received(1);
    const payload = { handler: "gate", phase: "before", cause: expect.stringContaining("500"), blocks_operations };
    expect(alert).toMatchObject({ type: "authhooks.handler_failing", payload });
    expect((await slack.received(1))[0].json).toEqual({ text: expect.stringContaining("gate") });

    await gate.reply(allow());
    await signUp();
    expect((await ops.received(2))[1].json).toMatchObject({ type: "authhooks.handler_recovered" });
    const { before, handlers, series } = (await app.api("GET", "/stats")).body;
    expect(before).toMatchObject(blocks_operations ? { calls: 8, allowed: 1, failed: 7 } : { calls: 8, allowed: 8 });
    expect(handlers[0]).toMatchObject({ before: { health: "healthy", failed: 7 }, after: { health: "unused" } });
    expect(series.reduce((total, point) => total + point.before.allowed, 0)).toBe(1);
  });
});
