/** Calls at once, and what outlives a restart or a failed commit. */

import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as limits from "../../src/model/limits.ts";
import { failObjectAt } from "../support/fault-points.ts";
import { intercept } from "../support/platform/intercept.ts";
import { receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { handler, simulate } from "../support/simulation.ts";

async function appWithHandler() {
  const hook = await receiver();
  return createApp({ handlers: [{ id: "crm", url: hook.url, events: ["after_user_create"] }] });
}

test("calls at once each get their own answer, and a refused one takes no other with it", async () => {
  const app = await appWithHandler();
  const ids = Array.from({ length: 30 }, (_, index) => `user-${index}`);
  const results = await Promise.all(
    ids.map((id, index) => app.after([userCreated(id), ...(index % 3 === 0 ? [{ type: "nope", payload: {} }] : [])])),
  );
  expect(results.map(({ status }) => status)).toEqual(ids.map((_, index) => (index % 3 === 0 ? 400 : undefined)));
  const stored = new Map((await app.list()).map(({ id, payload }) => [id, payload.user.id]));
  expect(results.filter(({ ok }) => ok).map(({ events }) => stored.get(events[0].id))).toEqual(
    ids.filter((_, index) => index % 3 !== 0),
  );
  expect(stored.size).toBe(20);
});

test("calls at once with one idempotency key store their events once", async () => {
  const app = await appWithHandler();
  const results = await Promise.all([1, 2, 3, 4].map(() => app.after([userCreated()], { idempotency_key: "once" })));
  expect(results.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
  expect(new Set(results.map(({ events }) => events[0].id)).size).toBe(1);
  expect(await app.list()).toHaveLength(1);
});

test("when a commit fails, its call is told, and nothing of it is stored", () =>
  simulate({ handlers: [handler("crm")] }, async (sim) => {
    let inserts = 0;
    const stop = failObjectAt("insert events", () => ++inserts % 2 === 0);
    const call = () => sim.api("POST", "/events", { events: Array(5).fill(userCreated()) });
    const answers = await Promise.all([1, 2, 3, 4, 5].map(call));
    stop();
    expect(answers.map(({ status }) => status)).toEqual(Array(5).fill(503));
    await sim.runToRest();
    expect(sim.requests).toEqual([]);
    expect((await sim.api("GET", "/events")).body.events).toEqual([]);
  }));

test.each([0, 20, 200, 1100, 5010, 6000])("a restart %i ms after 300 events loses and repeats none", (ms) =>
  simulate({ handlers: [handler("quick"), handler("slow", { max_concurrency: 6 })] }, async (sim) => {
    sim.answer = ({ handler: id }) => ({ ms: id === "slow" ? 100 : 10 });
    const events = await sim.publishMany(300);
    await sim.runFor(ms);
    await sim.restart();
    await sim.runToRest();
    await sim.restart();
    await sim.api("GET", "/stats");
    await sim.runToRest();

    for (const id of ["quick", "slow"]) {
      const sent = sim.requests.filter((request) => request.handler === id).map(({ seq }) => seq);
      expect(sent.sort((a, b) => a - b)).toEqual(events.map(({ seq }) => seq));
    }
    const listed = (await sim.api("GET", "/events?status=delivered&limit=1000")).body.events;
    expect(listed.map(({ payload }) => payload.user.id)).toEqual(events.map((_, index) => `user-${index}`));
  }),
);

test("a result outlives a restart, and an event that was let go does not come back with it", () =>
  simulate({ handlers: [handler("crm")] }, async (sim) => {
    sim.carry = () => [];
    const events = await sim.publishMany(10);
    const visit = { handler: "crm@1", courier: 0, idleRequests: 6, bindingCalls: 0 };
    const { lease, jobs } = await sim.ask("checkIn", { ...visit, reports: [] });
    const result = {
      kind: "attempt",
      startedAt: sim.now,
      durationMs: 1,
      statusCode: 200,
      error: null,
      responseBody: "",
    };
    const reports = jobs.map(({ seq }) => ({ lease, seq, result }));
    await sim.ask("checkIn", { ...visit, idleRequests: 0, reports: reports.slice(0, 3) });
    // D1 gets the first three, which are finished, and the object lets them go.
    await sim.runFor(5100);
    await sim.ask("checkIn", { ...visit, idleRequests: 0, reports: reports.slice(3) });

    sim.carry = () => [5];
    await sim.restart();
    await sim.runToRest();
    expect(sim.requests.map(({ seq }) => seq)).toEqual(events.slice(6).map(({ seq }) => seq));
    for (const { id } of events)
      expect(await sim.event(id)).toMatchObject({ status: "delivered", attempts: { length: 1 } });
  }));

test("a success ends its lease for good, though only the event's row was written", () =>
  simulate({ handlers: [handler("crm", { max_concurrency: 1 }), handler("off", { enabled: false })] }, async (sim) => {
    // The first success is saved with the lease. The paused handler keeps each event in the object.
    for (const user of ["ann", "bob", "cy"]) {
      await sim.publish(user);
      await sim.runFor(100);
      await sim.restart();
    }
    expect(sim.requests).toHaveLength(3);
  }));

test("so does one whose event has been let go", () =>
  simulate({ handlers: [handler("crm", { max_concurrency: 1 })] }, async (sim) => {
    for (const user of ["ann", "bob", "cy"]) {
      await sim.publish(user);
      await sim.runFor(6000);
      await sim.restart();
    }
    expect(sim.requests).toHaveLength(3);
  }));

test("a backlog past the schedule's mark and its memory is all delivered after a restart", () =>
  simulate({ handlers: [handler("crm", { enabled: false })] }, async (sim) => {
    await sim.publishMany(2100);
    await sim.runFor(3000);
    await sim.publishMany(100);
    await sim.runFor(2500);
    await sim.restart();
    expect((await sim.api("GET", "/stats")).body.backlog.open_deliveries).toBe(2200);
    await sim.api("PATCH", "/handlers/crm", { enabled: true });
    await sim.runToRest();
    expect(new Set(sim.requests.map(({ seq }) => seq)).size).toBe(2200);
    expect(sim.requests).toHaveLength(2200);
  }));

describe("idempotency records", () => {
  const DAY_MS = 86_400_000;
  const call = (sim, idempotency_key, user = "ann") =>
    sim.api("POST", "/events", { events: [userCreated(user), userCreated("bob")], idempotency_key });
  const app = { handlers: [handler("crm", { events: ["*"] })] };

  test.each([crypto.randomUUID(), "sign-up:42", "\ud800"])("%j is remembered for 3 days, then forgotten", (key) =>
    simulate(app, async (sim) => {
      await sim.runFor(DAY_MS / 2 - 1);
      const first = (await call(sim, key)).body;
      for (let day = 0; day < 3; day++) {
        await call(sim, `other ${day}`);
        await sim.runFor(DAY_MS);
        await sim.restart();
        await sim.sweep();
        expect((await call(sim, key)).body).toEqual({ ...first, duplicate: true });
        expect((await call(sim, key, "cy")).status).toBe(409);
      }
      await sim.runFor(DAY_MS / 2);
      await sim.sweep();
      expect((await call(sim, key, "cy")).body.duplicate).toBe(false);
    }),
  );

  test("a repeat gets the first answer's warnings too", () =>
    simulate({ ...app, event_types: ["after_ping"] }, async (sim) => {
      const body = { events: [{ type: "after_ping", payload: {} }], idempotency_key: "ping" };
      const first = (await sim.api("POST", "/events", body)).body;
      expect(first.warnings).toHaveLength(1);
      expect((await sim.api("POST", "/events", body)).body).toEqual({ ...first, duplicate: true });
    }));

  test("a login's takes under 160 bytes, which are not counted as backlog", () =>
    simulate({ handlers: [handler("crm", { events: ["*"] })] }, async (sim) => {
      const login = {
        type: "after_session_create",
        payload: { reason: "login", user: { id: "u" }, identity: { id: "i" } },
      };
      const sizes = async () => {
        await sim.runToRest();
        return [sim.storedBytes(), (await sim.api("GET", "/stats")).body.backlog.bytes];
      };
      const [stored, backlog] = await sizes();
      for (let count = 0; count < 600; count++) {
        await sim.api("POST", "/events", { events: [login], idempotency_key: crypto.randomUUID() });
      }
      const after = await sizes();
      expect((after[0] - stored) / 600).toBeLessThan(160);
      expect(Math.abs(after[1] - backlog)).toBeLessThan((after[0] - stored) / 3);
    }));

  test("at their own limit new keys are refused by name, after an alert, and calls without one go on", () =>
    simulate({ handlers: [handler("crm"), handler("ops", { events: ["authhooks.*"] })] }, async (sim) => {
      const lowered = vi.spyOn(limits, "MAX_IDEMPOTENCY_BYTES", "get").mockReturnValue(1500);
      onTestFinished(() => lowered.mockRestore());
      let answer = null;
      for (let count = 0; answer?.status !== 503; count++) {
        answer = await call(sim, `key ${count}`);
        await sim.runToRest();
      }
      expect(answer.body.error.message).toContain("idempotency records");
      const { events } = (await sim.api("GET", "/events?type=authhooks.storage_low")).body;
      expect(events).toMatchObject([{ payload: { what: "idempotency_bytes", limit: 1500 } }]);
      expect(events[0].payload.used).toBeLessThan(1500);
      expect([(await call(sim, "key 0")).status, (await call(sim, undefined)).status]).toEqual([202, 202]);
    }));
});

test("the largest keys and ids that a call may have fit in the object's rows", () =>
  simulate({ handlers: [handler("crm", { max_concurrency: 1000 })] }, async (sim) => {
    sim.answer = () => ({ ms: 20_000 });
    for (let call = 0; call < 7; call++) {
      const key = (index) => `${call}.${index}`.padEnd(512, "\u0001");
      const events = Array.from({ length: 100 }, (_, index) => ({ ...userCreated(), ordering_key: key(index) }));
      const context = { user_id: "漢".repeat(3350) };
      expect((await sim.api("POST", "/events", { events, context })).status).toBe(202);
    }
    await sim.runFor(10_000);
    expect(sim.requests).toHaveLength(700);
    expect((await sim.api("GET", "/events?order=desc&limit=1")).body.events).toMatchObject([{ status: "pending" }]);
  }));

test("events that share a row end, are let go and come back one by one", () =>
  simulate({ handlers: [handler("crm")], retry: { initial_seconds: 600 } }, async (sim) => {
    const events = await sim.publishMany(9);
    const refused = [1, 4, 7].map((index) => events[index].seq);
    sim.answer = ({ seq }) => ({ status: refused.includes(seq) ? 400 : 200 });
    await sim.runFor(20_000);
    await sim.restart();
    for (const { id } of events.slice(2, 4)) await sim.api("POST", `/events/${id}/redeliver`);
    sim.answer = () => ({});
    await sim.runToRest();
    const shown = await Promise.all(events.map(({ id }) => sim.event(id)));
    expect(shown.map(({ payload, status, attempts }) => [payload.user.id, status, attempts.length])).toEqual(
      [1, 2, 2, 2, 2, 1, 1, 2, 1].map((attempts, index) => [`user-${index}`, "delivered", attempts]),
    );
    expect(await sim.ask("peekEvent", events[8].seq)).not.toHaveProperty("event.seq");
  }));

test("a login of a known user writes 6 rows in the object before it is archived", () =>
  simulate({ handlers: ["a", "b"].map((id) => handler(id, { events: ["*"] })) }, async (sim) => {
    const payload = { reason: "login", user: { id: "ann" }, identity: { id: "password" } };
    const logIn = async () => {
      await sim.api("POST", "/events", {
        events: [{ type: "after_session_create", payload }],
        idempotency_key: crypto.randomUUID(),
      });
      await sim.runFor(1000);
    };
    for (let count = 0; count < 4; count++) await logIn();
    await sim.runFor(6000);
    const cursors = [];
    intercept("sql", (_, proceed) => cursors[cursors.push(proceed()) - 1]);
    await logIn();
    // The events and the key, then each handler's lease and its results.
    expect(cursors.reduce((rows, { rowsWritten }) => rows + rowsWritten, 0)).toBe(6);
  }));
