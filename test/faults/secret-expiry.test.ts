import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { handler, simulate } from "../support/simulation.ts";

const type = "code_sent";

test("a secret that expires in the object while a change of its event waits for D1 is wiped in D1 too", () => {
  const settings = {
    event_types: [{ name: type, secret_fields: ["code"] }],
    secret_ttl_seconds: 5,
    retry: { initial_seconds: 60 },
  };
  return simulate({ handlers: [handler("mailer", { events: [type] })], ...settings }, async (sim) => {
    sim.answer = () => ({ status: 500 });
    const [{ id }] = (await sim.api("POST", "/events", { events: [{ type, payload: { code: "1" } }] })).body.events;
    const sealed = () => env.DB.prepare("SELECT sealed FROM events WHERE id = ?").bind(id).first("sealed");
    await sim.api("GET", "/events");
    expect(await sealed()).toEqual(expect.any(String));
    await sim.api("POST", `/events/${id}/redeliver`);
    await sim.runToRest();
    expect(await sealed()).toBeNull();
  });
});
