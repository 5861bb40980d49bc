/** A handler that is down gets one probe at a time. Each probe is a billed queue message. */
import { expect, test } from "vitest";
import { handler, simulateWithCouriers } from "../support/simulation.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const reset = { type: "PasswordResetRequested", payload: { identity_id: "identity-1", reset_token: "t0ken" } };

/** `crm` has been down for three hours with a backlog, and has just been probed. `audit` works. */
function afterLongOutage(story) {
  const handlers = [handler("crm", { events: ["after_user_create", reset.type] }), handler("audit")];
  return simulateWithCouriers({ handlers, secret_ttl_seconds: null }, async (sim) => {
    sim.answer = ({ handler }) => (handler === "crm" ? { status: 503 } : {});
    await sim.publishMany(100);
    await sim.runFor(MINUTE_MS);
    sim.requests.length = 0;
    await sim.runFor(3 * HOUR_MS);
    for (const count = sim.requests.length; sim.requests.length === count; ) await sim.runFor(10_000);
    await story(sim, () => sim.requests.splice(0));
  });
}

test("the gap between probes grows to 10 minutes and no further, and probes send no copies", () =>
  afterLongOutage(async (sim, takeRequests) => {
    const probes = takeRequests();
    expect(new Set(probes.map(({ handler }) => handler))).toEqual(new Set(["crm"]));
    const gaps = probes.slice(1).map(({ startedAt }, index) => startedAt - probes[index].startedAt);
    expect(gaps[0]).toBeLessThan(MINUTE_MS);
    expect(gaps.at(-1) / MINUTE_MS).toBeCloseTo(10, 1);
    expect(Math.max(...gaps) / MINUTE_MS).toBeCloseTo(10, 1);

    sim.messages.length = 0;
    await sim.runFor(2 * HOUR_MS);
    expect(sim.messages.length).toBeLessThanOrEqual(12);
  }));

test.for([
  ["a change of the handler", (sim) => sim.api("PATCH", "/handlers/crm", { timeout_seconds: 20 })],
  [
    "a resume",
    async (sim) => {
      for (const enabled of [false, true]) await sim.api("PATCH", "/handlers/crm", { enabled });
    },
  ],
  ["a test of the handler", (sim) => sim.ask("planTest", "crm", "after_user_create")],
  ["an event with secret fields", (sim) => sim.api("POST", "/events", { events: [reset] })],
])("%s probes at once, and the backlog follows", ([, act]) =>
  afterLongOutage(async (sim, takeRequests) => {
    takeRequests();
    sim.answer = () => ({});
    await sim.runFor(MINUTE_MS);
    expect(takeRequests()).toEqual([]);
    await act(sim);
    await sim.runFor(5000);
    expect(takeRequests().filter(({ handler }) => handler === "crm").length).toBeGreaterThan(20);
  }),
);

test("the probe for an event with secret fields is that event", () =>
  afterLongOutage(async (sim, takeRequests) => {
    takeRequests();
    const [{ seq }] = (await sim.api("POST", "/events", { events: [reset] })).body.events;
    await sim.runFor(100);
    expect(takeRequests()).toMatchObject([{ seq }]);
  }));

test("an ordinary event does not probe a handler that gives no sign of life", () =>
  afterLongOutage(async (sim, takeRequests) => {
    takeRequests();
    await sim.publish("newcomer");
    await sim.runFor(MINUTE_MS);
    expect(takeRequests().map(({ handler }) => handler)).toEqual(["audit"]);
  }));
