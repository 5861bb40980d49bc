/** A slowly paced handler with the real couriers, on the simulation's clock. */
import { expect, test } from "vitest";
import { handler, simulateWithCouriers } from "../support/simulation.ts";

const reset = { type: "PasswordResetRequested", payload: { identity_id: "identity-1", reset_token: "t0ken" } };
const handlers = [handler("mail", { events: ["after_user_create", reset.type], max_per_second: 2 })];

test("a reset passes a paced backlog within a second, the pace holds, and one courier does it all", () =>
  simulateWithCouriers({ handlers }, async (sim) => {
    sim.answer = () => ({ ms: 100 });
    await sim.publishMany(200);
    for (let resets = 0; resets < 10; resets++) {
      await sim.runFor(2060);
      const askedAt = sim.now;
      const [{ seq }] = (await sim.api("POST", "/events", { events: [reset] })).body.events;
      await sim.runFor(1000);
      expect(sim.requests.find((request) => request.seq === seq)?.startedAt).toBeLessThan(askedAt + 1000);
    }
    const starts = sim.requests.map(({ startedAt }) => startedAt);
    expect(starts.length).toBeGreaterThan(55);
    expect(Math.min(...starts.slice(2).map((at, index) => at - starts[index]))).toBeGreaterThan(1000);
    expect(sim.messages).toHaveLength(1);
  }));
