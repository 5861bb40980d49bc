/** When background work runs: after a lost alarm, in a backoff, beside a D1 that hangs, and on a clock that steps back. */
import { expect, test } from "vitest";
import { isBackgroundRead } from "../support/fault-points.ts";
import { logged } from "../support/logs.ts";
import { intercept } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY } from "../support/service.ts";
import { handler, simulate } from "../support/simulation.ts";
import { eventually, sleep } from "../support/wait.ts";

const MINUTE_MS = 60_000;
const paused = { handlers: [handler("crm", { enabled: false })] };

test("the next call replaces an alarm that the platform has dropped", () =>
  simulate(paused, async (sim) => {
    await sim.publish("ann");
    sim.alarmAt = null;
    sim.now += 2 * MINUTE_MS;
    await sim.publish("bob");
    expect(sim.alarmAt).toBe(sim.now);
  }));

test("the cron tries a failing job again, however long its backoff has grown", () =>
  simulate({ handlers: [handler("crm")] }, async (sim) => {
    await sim.publish("ann");
    await sim.runToRest();
    const restore = intercept("d1", (query, proceed) =>
      isBackgroundRead(query) ? Promise.reject(new Error("injected")) : proceed(),
    );
    const { id } = (await sim.api("POST", "/replays", { filter: {}, handler: "crm" })).body;
    const status = async () => (await sim.api("GET", `/replays/${id}`)).body.status;
    await sim.runFor(30 * MINUTE_MS);
    restore();
    expect(await status()).toBe("running");
    await sim.sweep();
    expect(await status()).toBe("completed");
  }));

test("a write to D1 that hangs inside the alarm holds up no retry", async () => {
  const hook = await receiver({}, { status: 500 }, {});
  const app = await createApp({ handlers: [{ id: "crm", url: hook.url, events: ["after_*"] }], retry: FAST_RETRY });
  let state = "waiting";
  intercept("d1", async (_, proceed) => {
    if (state === "waiting" && currentInvocation()?.kind === "alarm") state = "hanging";
    while (state === "hanging") await sleep(50);
    return proceed();
  });
  try {
    await app.publish();
    await eventually(() => state === "hanging");
    await app.publish();
    expect((await hook.received(3)).map(({ status }) => status)).toEqual([200, 500, 200]);
    expect(logged("background_work_failed", app.id), "the write had not timed out yet").toEqual([]);
  } finally {
    state = "over";
  }
});

test("an event is never dated before an earlier one, even if the clock steps back", () =>
  simulate(paused, async (sim) => {
    const [first] = await sim.publish("ann");
    sim.now -= MINUTE_MS;
    const [second] = await sim.publish("bob");
    expect((await sim.event(second.id)).accepted_at).toBe((await sim.event(first.id)).accepted_at);
  }));
