/** What happens to an event between the start of a replay, or a redelivery, and its send. */
import { expect, test } from "vitest";
import { handler, simulate } from "../support/simulation.ts";

const code = { type: "code_sent", payload: { code: "123456" } };
const event_types = [{ name: code.type, secret_fields: ["code"] }];
const replayAll = (sim) => sim.api("POST", "/replays", { filter: {}, handler: "crm" });

test("an ordered handler gets a replayed event before a later live one of the same user", () =>
  simulate({ handlers: [handler("crm", { ordered: true })] }, async (sim) => {
    const [old] = await sim.publish("ann");
    await sim.runToRest();
    await replayAll(sim);
    const [live] = await sim.publish("ann");
    // The courier comes before the replay's first step.
    while (await sim.stepCouriers(sim.now + 100));
    await sim.runToRest();
    expect(sim.requests.map(({ seq }) => seq)).toEqual([old.seq, old.seq, live.seq]);
  }));

test("a delivery that is cancelled during a replay is not opened by that replay", () =>
  simulate({ handlers: [handler("crm", { enabled: false })] }, async (sim) => {
    const [event] = await sim.publish("ann");
    await replayAll(sim);
    await sim.api("POST", `/events/${event.id}/cancel`);
    await sim.runToRest();
    expect(await sim.event(event.id)).toMatchObject({ status: "cancelled" });
  }));

test("nor is one whose request was under way at the cancel, and then succeeded", () =>
  simulate({ handlers: [handler("crm")] }, async (sim) => {
    const [event] = await sim.publish("ann");
    await sim.runFor(6);
    await replayAll(sim);
    await sim.api("POST", `/events/${event.id}/cancel`);
    while (await sim.stepCouriers(sim.now + 100));
    await sim.runToRest();
    expect(await sim.event(event.id)).toMatchObject({ status: "delivered", attempts: { length: 1 } });
  }));

test("a redelivery is not sent to a handler that has been unsubscribed since", () =>
  simulate({ handlers: [handler("crm")] }, async (sim) => {
    const [event] = await sim.publish("ann");
    await sim.runToRest();
    await sim.api("POST", `/events/${event.id}/redeliver`);
    expect((await sim.api("PATCH", "/handlers/crm", { events: ["after_user_delete"] })).status).toBe(200);
    await sim.runToRest();
    expect(sim.requests).toHaveLength(1);
  }));

test("an event that came back into the object is wiped there when its secrets expire", () =>
  simulate(
    { handlers: [handler("crm", { events: [code.type] })], event_types, secret_ttl_seconds: 600 },
    async (sim) => {
      await sim.api("POST", "/events", { events: [code] });
      await sim.runFor(300_000);
      await sim.api("POST", "/events", { events: [code] });
      // The object's own job now passes both events, which are only in D1.
      await sim.runFor(400_000);
      await sim.api("PATCH", "/handlers/crm", { enabled: false });
      await replayAll(sim);
      await sim.runFor(1000);
      const heldSecrets = () => sim.sql("SELECT 1 FROM events WHERE sealed IS NOT NULL");
      expect(heldSecrets()).toHaveLength(1);
      await sim.runFor(300_000);
      expect(heldSecrets()).toEqual([]);
    },
  ));
