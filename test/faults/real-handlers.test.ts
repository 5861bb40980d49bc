/** Handlers that are slow, hang, reject events or ask for a rest. Times are the simulation's, so they are exact. */

import { describe, expect, test } from "vitest";
import { failObjectAt } from "../support/fault-points.ts";
import { logged } from "../support/logs.ts";
import { intercept } from "../support/platform/intercept.ts";
import { handler, simulate } from "../support/simulation.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const PING = { events: [{ type: "ping", payload: {} }] };
const one = (fields, retry) => ({ handlers: [handler("crm", fields)], retry });
const range = (count) => Array.from({ length: count }, (_, index) => index);
const to = (sim, id) => sim.requests.filter((request) => request.handler === id);
const stats = async (sim) => (await sim.api("GET", "/stats")).body.handlers[0];
const firstOf = (sim, { seq }) => sim.requests.find((request) => request.seq === seq);
const mostAtOnce = (requests) =>
  Math.max(
    ...requests.map(({ startedAt: at }) => requests.filter((it) => it.startedAt <= at && at < it.endedAt).length),
  );
const perSecond = (requests) =>
  (1000 * requests.length) / (Math.max(...requests.map(({ endedAt }) => endedAt)) - requests[0].startedAt);

/** A hop between objects takes 10 to 40 ms, and the queue 100 to 400 ms. */
function useNetwork(sim) {
  sim.hopMs = () => 10 + Math.round(30 * Math.random());
  sim.carry = () => [100 + Math.round(300 * Math.random())];
}

/** How long a new event waits for its first attempt. */
async function waitOfNext(
  sim,
  body = { events: [{ type: "after_user_create", payload: { user: { id: "new" }, identities: [] } }] },
) {
  const at = sim.now;
  const [event] = (await sim.api("POST", "/events", body)).body.events;
  await sim.runFor(2000);
  return (firstOf(sim, event)?.startedAt ?? Number.POSITIVE_INFINITY) - at;
}

describe("over a network", () => {
  test("a backlog to a 1 s handler goes at its max_concurrency", () =>
    simulate(one(), async (sim) => {
      useNetwork(sim);
      sim.answer = () => ({ ms: 1000 });
      await sim.publishMany(640);
      await sim.runToRest();
      expect(mostAtOnce(sim.requests)).toBe(64);
      expect(perSecond(sim.requests)).toBeGreaterThan(0.8 * 64);
    }));

  test.each([100, 2000])("max_per_second: 10 to a %i ms handler gives over 9, and never 11 in a second", (ms) =>
    simulate(one({ max_per_second: 10 }), async (sim) => {
      useNetwork(sim);
      sim.answer = () => ({ ms });
      await sim.publishMany(300);
      await sim.runToRest();
      const starts = sim.requests.map(({ startedAt }) => startedAt).sort((a, b) => a - b);
      expect((1000 * 299) / (starts.at(-1) - starts[0])).toBeGreaterThan(9);
      expect(Math.min(...starts.slice(10).map((at, index) => at - starts[index]))).toBeGreaterThan(1000);
      expect(sim.messages.length, "its couriers come back by themselves").toBeLessThan(30);
    }),
  );

  test("eight 2 s handlers with backlogs each run at their own cap", () =>
    simulate({ handlers: range(8).map((n) => handler(`h${n}`, { max_concurrency: 3 * n + 1 })) }, async (sim) => {
      useNetwork(sim);
      sim.answer = () => ({ ms: 2000 });
      await sim.publishMany(100);
      await sim.runFor(8000);
      expect(range(8).map((n) => mostAtOnce(to(sim, `h${n}`)))).toEqual(range(8).map((n) => 3 * n + 1));
    }));

  test("a healthy handler waits under 2 s while 50 hang, and after a timeout of its own", () => {
    const healthy = handler("healthy", { events: ["ping"], timeout_seconds: 1 });
    const handlers = [healthy, ...range(50).map((n) => handler(`h${n}`))];
    return simulate({ handlers, event_types: ["ping"] }, async (sim) => {
      useNetwork(sim);
      sim.answer = (request) => ({ hang: request.handler !== "healthy" || to(sim, "healthy").length === 1 });
      await sim.publishMany(12);
      for (let round = 0; round < 4; round++) expect(await waitOfNext(sim, PING)).toBeLessThan(2000);
      expect(sim.requests.filter(({ answer }) => answer.hang)).toHaveLength(601);
    });
  });
});

test("couriers are sent for as the backlog needs them, in one message for all handlers", () =>
  simulate({ handlers: [handler("a"), handler("b", { max_concurrency: 7 })] }, async (sim) => {
    sim.answer = () => ({ ms: 1000 });
    await sim.publishMany(2);
    await sim.runFor(100);
    await sim.publishMany(11);
    await sim.runToRest();
    expect(sim.messages.map(({ couriers }) => couriers.map((courier) => courier.join(" ")).sort())).toEqual([
      ["a@1 0", "b@1 0"],
      ["a@1 0", "a@1 1", "a@1 2", "b@1 0", "b@1 1"],
    ]);
  }));

describe("a rejected event is no outage", () => {
  test.each([400, 409, 413, 422])("300 events answered %i hold nothing back", (status) =>
    simulate(one(), async (sim) => {
      sim.answer = () => ({ status });
      await sim.publishMany(300);
      await sim.runFor(1000);
      expect(sim.requests).toHaveLength(300);
      expect(await stats(sim)).toMatchObject({ held_back_since: null });
    }),
  );

  test.each([400, 404, 500])("behind 300 answered %i, and one more every 30 s, a good event goes at once", (status) =>
    simulate(one(), async (sim) => {
      sim.answer = () => ({ status });
      await sim.publishMany(300);
      for (let round = 0; round < 20; round++) {
        await sim.runFor(30_000);
        await sim.publish("bad");
      }
      await sim.runFor(1);
      const [good] = await sim.publish("good");
      await sim.publish("bad");
      sim.answer = ({ seq }) => ({ status: seq === good.seq ? 200 : status });
      await sim.runFor(2000);
      expect((await sim.event(good.id)).status).toBe("delivered");
    }),
  );

  test.each([
    [400, 10],
    [404, 10],
    [500, 10],
    [500, 30_000],
  ])("with half the events answered %i after %i ms, the others wait under 2 s", (status, ms) =>
    simulate(one({}, { scope: "failed" }), async (sim) => {
      const bad = new Set();
      const good = [];
      sim.answer = ({ seq }) => (bad.has(seq) ? { status, ms } : { ms: 100 });
      for (let round = 0; round < 100; round++) {
        const [first, second] = await sim.publish("bad", "good");
        bad.add(first.seq);
        good.push({ ...second, at: sim.now });
        await sim.runFor(2500);
      }
      expect(Math.max(...good.map((event) => firstOf(sim, event).startedAt - event.at))).toBeLessThan(2000);
    }),
  );

  test("first attempts go before retries, which never take all of a handler's requests", () =>
    simulate(one({ max_concurrency: 8 }), async (sim) => {
      sim.answer = ({ seq }) => ({ status: 400, ms: firstOf(sim, { seq }) ? 50_000 : 10 });
      await sim.publishMany(100);
      await sim.runFor(20_000);
      expect(sim.requests).toHaveLength(106);
      expect(await waitOfNext(sim)).toBeLessThan(100);
      await sim.api("PATCH", "/handlers/crm", { max_concurrency: 1 });
      const [fresh] = await sim.publish("ann");
      const made = sim.requests.length;
      await sim.runFor(MINUTE_MS);
      expect(sim.requests[made].seq).toBe(fresh.seq);
    }));

  test("retries of refused events alone do not hold a handler back, and a rejection ends an outage", () =>
    simulate(one({}, { scope: "failed" }), async (sim) => {
      const events = await sim.publishMany(100);
      sim.answer = ({ seq }) => ({ status: seq % 2 === events[0].seq % 2 ? 404 : 200 });
      await sim.runFor(10 * MINUTE_MS);
      expect(await stats(sim)).toMatchObject({ held_back_since: null, open_deliveries: 50 });
      sim.answer = () => ({ status: 502 });
      await sim.runFor(HOUR_MS);
      expect((await stats(sim)).held_back_since).not.toBeNull();
      sim.answer = () => ({ status: 400 });
      await sim.runFor(HOUR_MS);
      expect((await stats(sim)).held_back_since).toBeNull();
    }));

  test.each([
    [401, 260],
    [404, 260],
    [502, 130],
  ])("a handler that answers %i to everything is not hammered, though events keep coming", (status, most) =>
    simulate(one(), async (sim) => {
      sim.answer = () => ({ status });
      for (let second = 0; second < 600; second += 3) {
        await sim.publishMany(5);
        await sim.runFor(3000);
      }
      expect(sim.requests.length).toBeLessThan(most);
    }),
  );
});

describe("signs that a handler is down", () => {
  test.each([
    [522, 6],
    [524, 6],
    [525, 20],
    [526, 20],
    [530, 20],
    [301, 20],
    [408, 20],
    [429, 20],
  ])("%i holds it back after %i in a row", (status, count) =>
    simulate(one({ max_concurrency: 1 }, { initial_seconds: 600 }), async (sim) => {
      sim.answer = () => ({ status, ms: 1000 });
      await sim.publishMany(50);
      await sim.runFor(count * 1000 + 20_000);
      expect(sim.requests).toHaveLength(count);
      expect((await stats(sim)).held_back_since).not.toBeNull();
    }),
  );

  test("a backlog to a host that answers 522 after 19 s ends by its cutoff", () =>
    simulate(one({ max_concurrency: 6 }, { give_up_after_seconds: 600 }), async (sim) => {
      sim.answer = () => ({ status: 522, ms: 19_000 });
      await sim.publishMany(300);
      await sim.runFor(12 * MINUTE_MS);
      expect(logged("webhook_permanently_failed", sim.id).length).toBeGreaterThan(280);
    }));
});

describe("Retry-After", () => {
  async function restAfter(sim, answer) {
    sim.answer = () => (sim.requests.length === 0 ? answer : {});
    const [first] = await sim.publish("ann");
    await sim.runFor(100);
    await sim.restart();
    return { first, others: await sim.publishMany(10) };
  }

  test.each([
    [429, MINUTE_MS, MINUTE_MS],
    [503, HOUR_MS, 5 * MINUTE_MS],
    [500, MINUTE_MS, 0],
  ])("of a %i, %i ms, holds the handler's other deliveries %i ms", (status, retryAfterMs, heldMs) =>
    simulate(one(), async (sim) => {
      const { first, others } = await restAfter(sim, { status, retryAfterMs });
      expect((await stats(sim)).slowed_until !== null).toBe(heldMs > 0);
      await sim.runToRest();
      const waits = others.map((event) => firstOf(sim, event).startedAt - firstOf(sim, first).endedAt);
      expect(Math.min(...waits)).toBeGreaterThanOrEqual(heldMs);
      expect(Math.max(...waits)).toBeLessThan(heldMs + 200);
      expect(
        sim.requests.findLast(({ seq }) => seq === first.seq).startedAt - sim.requests[0].endedAt,
      ).toBeGreaterThanOrEqual(retryAfterMs);
    }),
  );

  test("does not hold a redelivery, whose own changes nothing, or a new URL", () =>
    simulate(one(), async (sim) => {
      const { first } = await restAfter(sim, { status: 429, retryAfterMs: MINUTE_MS });
      const { slowed_until } = await stats(sim);
      sim.answer = () => ({ status: 429, retryAfterMs: HOUR_MS });
      await sim.api("POST", `/events/${first.id}/redeliver`);
      await sim.runFor(1000);
      expect([sim.requests.length, (await stats(sim)).slowed_until]).toEqual([2, slowed_until]);
      await sim.api("PATCH", "/handlers/crm", { url: "http://127.0.0.1:9/moved" });
      await sim.runFor(1000);
      expect(sim.requests).toHaveLength(12);
    }));

  test("for ever does not keep a backlog past its cutoff", () =>
    simulate(one({ max_concurrency: 24 }, { give_up_after_seconds: 3600 }), async (sim) => {
      sim.answer = () => ({ status: 429, retryAfterMs: 5 * MINUTE_MS });
      await sim.publishMany(500);
      await sim.runFor(HOUR_MS + 15 * MINUTE_MS);
      expect(logged("webhook_permanently_failed", sim.id).length).toBeGreaterThan(450);
    }));
});

describe("a 410", () => {
  test("with disable_on_gone pauses the handler as a new version, and loses nothing", () =>
    simulate(one({ disable_on_gone: true, max_concurrency: 1 }, { give_up_after_seconds: 60 }), async (sim) => {
      const start = sim.now;
      sim.answer = ({ startedAt }) => ({ status: startedAt < start + MINUTE_MS ? 400 : 410 });
      const [last] = await sim.publish("ann");
      await sim.runFor(MINUTE_MS + 1000);
      const others = await sim.publishMany(3);
      const made = sim.requests.length;
      await sim.runFor(HOUR_MS);
      expect(sim.requests).toHaveLength(made);
      expect((await sim.api("GET", "")).body).toMatchObject({ version: 2, handlers: [{ enabled: false }] });
      expect((await sim.api("GET", "/versions")).body.versions[0]).toMatchObject({ version: 2, actor: "service" });
      expect((await sim.event(last.id)).deliveries).toMatchObject([{ status: "paused" }]);
      expect(logged("handler_disabled", sim.id)).toMatchObject([{ handler: "crm" }]);

      sim.answer = () => ({});
      await sim.api("PATCH", "/handlers/crm", { enabled: true });
      await sim.runToRest();
      for (const { id } of [last, ...others]) expect((await sim.event(id)).status).toBe("delivered");
    }));

  test("whose new version could not be written is followed up by the alarm, with nothing sent meanwhile", () =>
    simulate(one({ disable_on_gone: true, max_concurrency: 1 }), async (sim) => {
      sim.answer = () => ({ status: 410 });
      const mend = failObjectAt("insert versions");
      await sim.publishMany(3);
      await sim.runFor(20_000);
      mend();
      await sim.runToRest();
      expect([sim.requests.length, (await stats(sim)).health]).toEqual([1, "paused"]);
    }));

  test("disables nothing without the key, or if the configuration has changed since the request", () =>
    simulate({ handlers: [handler("plain"), handler("moved", { disable_on_gone: true })] }, async (sim) => {
      sim.answer = ({ handler: id }) => (to(sim, id).length === 0 ? { status: 410, ms: 1000 } : {});
      await sim.publish("ann");
      await sim.runFor(500);
      await sim.api("PATCH", "/handlers/moved", { url: "http://127.0.0.1:9/new" });
      await sim.runToRest();
      expect(sim.requests.filter(({ succeeded }) => succeeded).length).toBeGreaterThanOrEqual(2);
      expect((await sim.api("GET", "")).body.handlers).toMatchObject([{ enabled: true }, { enabled: true }]);
    }));
});

describe("waiting costs under 500 operations a day", () => {
  /** Written rows, object requests, D1 statements, and a message's three operations and its invocation. */
  async function operationsInADay(sim) {
    const cursors = [];
    let operations = 0;
    const stops = [
      intercept("sql", (_, proceed) => cursors[cursors.push(proceed()) - 1]),
      intercept("d1", ({ statements }, proceed) => {
        operations += statements.length;
        return proceed();
      }),
    ];
    const before = { ...sim.usage, messages: sim.messages.length };
    await sim.runFor(24 * HOUR_MS);
    for (const stop of stops) stop();
    operations += 4 * (sim.messages.length - before.messages);
    operations += 2 * (sim.usage.alarms - before.alarms) + sim.usage.calls - before.calls;
    return cursors.reduce((total, { rowsWritten }) => total + rowsWritten, operations);
  }

  test.each(["event", "handler"])("for secrets of the %s that cannot be decrypted", (of) =>
    simulate(one(), async (sim) => {
      sim.answer = () => ({ unsent: { kind: "fault", of } });
      const [{ id }] = await sim.publish("ann");
      expect(await operationsInADay(sim)).toBeLessThan(500);
      sim.answer = () => ({});
      if (of === "handler") await sim.sweep();
      else await sim.api("POST", `/events/${id}/redeliver`);
      await sim.runFor(1000);
      expect((await sim.event(id)).status).toBe("delivered");
    }),
  );
});

describe("a replay", () => {
  const replay = async (sim, body) => (await sim.api("POST", "/replays", { filter: {}, ...body })).body;
  /** Lets the replay open one page, and calls `then` before it reads the next. */
  function betweenPages(sim, then) {
    const stop = intercept("d1", async (_, proceed) => {
      const [running] = await sim.ask("listReplays");
      if (running.scheduled === 0) return proceed();
      stop();
      await then(running);
      for (let steps = 0; steps < 50; steps++) await sim.stepCouriers(sim.now + 100);
      return proceed();
    });
  }

  test.each(["ends", "is cancelled"])("to an ordered handler lets no new event overtake it until it %s", (how) =>
    simulate(one({ ordered: true }), async (sim) => {
      await sim.publishMany(250, (index) => (index < 50 ? `user-${index}` : "ann"));
      await sim.runToRest();
      sim.requests.length = 0;
      let newest = null;
      await replay(sim, { handler: "crm" });
      betweenPages(sim, async ({ id }) => {
        [newest] = await sim.publish("ann");
        if (how === "ends") return;
        await sim.stepCouriers(sim.now + 100);
        await sim.api("DELETE", `/replays/${id}`);
      });
      await sim.runToRest();
      const seqs = sim.requests.map(({ seq }) => seq).slice(how === "ends" ? 50 : 0);
      expect(seqs).toHaveLength(how === "ends" ? 201 : 51);
      expect(seqs).toContain(newest.seq);
      if (how === "ends") expect(seqs).toEqual(seqs.toSorted((a, b) => a - b));
      expect(await stats(sim)).toMatchObject({ open_deliveries: 0 });
    }),
  );

  test("leaves alone what was cancelled after it began, and a later one does not", () =>
    simulate(one({ enabled: false }), async (sim) => {
      const events = await sim.publishMany(150);
      for (const { id } of [events[0], events[148]]) await sim.api("POST", `/events/${id}/cancel`);
      await replay(sim);
      betweenPages(sim, () => sim.api("POST", `/events/${events[149].id}/cancel`));
      await sim.runToRest();
      const statuses = () => Promise.all(events.slice(148).map(async ({ id }) => (await sim.event(id)).status));
      expect(await statuses()).toEqual(["pending", "cancelled"]);
      await replay(sim);
      await sim.runToRest();
      expect(await statuses()).toEqual(["pending", "pending"]);
    }));

  test.each(["a cancel", "a forced removal"])("that is stopped by %s leaves a delivered event delivered", (how) =>
    simulate(one(), async (sim) => {
      // Too long an answer for a receipt, so only the replay itself can know of the delivery.
      sim.answer = () => ({ body: "x".repeat(300) });
      const [{ id }] = await sim.publish("ann");
      await sim.runToRest();
      sim.answer = () => ({ status: 500 });
      await replay(sim, { handler: "crm" });
      await sim.runFor(1000);
      expect((await sim.event(id)).status).toBe("pending");
      await (how === "a cancel"
        ? sim.api("POST", `/events/${id}/cancel`)
        : sim.api("DELETE", "/handlers/crm?force=true"));
      await sim.runToRest();
      expect((await sim.api("GET", "/events")).body.events).toMatchObject([{ status: "delivered" }]);
      expect(sim.requests).toHaveLength(2);
    }),
  );

  test("is counted first, and leaves out cancelled deliveries and secret events if told to", () =>
    simulate(
      one({ events: ["after_user_create", "PasswordResetRequested"] }, { give_up_after_seconds: 1 }),
      async (sim) => {
        sim.answer = () => ({ status: 500 });
        const [cancelled, failed] = await sim.publish("ann", "bob");
        const reset = { type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "t" } };
        await sim.api("POST", "/events", { events: [reset, reset] });
        await sim.api("POST", `/events/${cancelled.id}/cancel`);
        await sim.runToRest();
        const narrow = { filter: {}, include_cancelled: false, include_secrets: false };
        const preview = async (body) => (await sim.api("POST", "/replays/preview", body)).body;
        expect(await preview(narrow)).toEqual({
          events: 1,
          deliveries: 1,
          cancelled: 1,
          with_secrets: 2,
          mails: 0,
          complete: true,
        });
        expect(await preview({ filter: {} })).toMatchObject({ deliveries: 4, cancelled: 0, with_secrets: 0 });
        sim.requests.length = 0;
        sim.answer = () => ({});
        await replay(sim, narrow);
        await sim.runToRest();
        expect(sim.requests.map(({ seq }) => seq)).toEqual([failed.seq]);
      },
    ));
});
