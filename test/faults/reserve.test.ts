/** What a courier holds ready beyond its six requests, so that a busy handler is not idle during a check-in. */
import { describe, expect, test } from "vitest";
import { receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { handler, simulate } from "../support/simulation.ts";
import { eventually } from "../support/wait.ts";

const times = (count, value) => Array.from({ length: count }, () => value);

describe("the app's object", () => {
  /** The test is the only courier. */
  function withBacklog(fields, story) {
    return simulate({ handlers: [handler("crm", fields)] }, async (sim) => {
      sim.carry = () => [];
      await sim.publishMany(60);
      const held = [];
      const visit = async (courier, idleRequests, reserve, results = []) => {
        const reports = results.map((result) => ({ ...held[courier].shift(), result }));
        const checkIn = { handler: "crm@1", courier, reports, idleRequests, reserve, bindingCalls: 15 };
        const { lease, jobs = [] } = (await sim.ask("checkIn", checkIn)) ?? {};
        held[courier] = [...(held[courier] ?? []), ...jobs.map(({ seq }) => ({ lease, seq }))];
        return jobs.length;
      };
      const answer = (statusCode) => {
        const error = statusCode === 200 ? null : "failed";
        return { kind: "attempt", startedAt: sim.now, durationMs: 1, statusCode, error, responseBody: "" };
      };
      await story(visit, answer, sim);
    });
  }

  test("gives one only at the cap, and only to a courier with six requests", () =>
    withBacklog({ max_concurrency: 10 }, async (visit, answer) => {
      expect(await visit(0, 6, 6), "under the cap, another courier is quicker").toBe(6);
      expect(await visit(1, 6, 6), "it could start a reserve at once, past the cap").toBe(4);
      expect(await visit(0, 0, 6)).toBe(6);
      expect(await visit(0, 0, 6, times(6, answer(200)))).toBe(6);
      expect(await visit(2, 6, 6), "the reserve has taken the place of what ended").toBe(0);
      expect(await visit(1, 6, 6, times(4, answer(200))), "a reserve takes no room from others").toBe(4);
    }));

  test("gives none after a failure, until a success", () =>
    withBacklog({ max_concurrency: 6 }, async (visit, answer) => {
      await visit(0, 6, 0);
      expect(await visit(0, 1, 6, [answer(500)])).toBe(1);
      expect(await visit(0, 1, 6, [answer(200)])).toBe(7);
    }));

  test("gives none for a paced handler", () =>
    withBacklog({ max_concurrency: 6, max_per_second: 1000 }, async (visit) => {
      expect(await visit(0, 6, 6)).toBe(6);
    }));

  test.each([{ max_concurrency: 5 }, { enabled: false }])("gives none after a change to %o", (change) =>
    withBacklog({ max_concurrency: 6 }, async (visit, _, sim) => {
      expect(await visit(0, 6, 2)).toBe(8);
      await sim.api("PATCH", "/handlers/crm", change);
      expect(await visit(0, 0, 6)).toBe(0);
    }),
  );
});

describe("a courier", () => {
  async function setUp(maxConcurrency, events, ...replies) {
    const hook = await receiver(...replies);
    const handlers = [{ id: "crm", url: hook.url, events: ["after_user_create"], max_concurrency: maxConcurrency }];
    const app = await createApp({ handlers, retry: { initial_seconds: 600 } });
    await app.after(Array.from({ length: events }, (_, index) => userCreated(`user-${index}`)));
    return { app, hook };
  }

  async function attemptsMade(app) {
    const events = await Promise.all((await app.list()).map(({ id }) => app.event(id)));
    return events.flatMap(({ attempts }) => attempts).length;
  }

  /** Waits until the courier has handed back all that it held. */
  const untilIdle = (app, hook) => eventually(async () => (await attemptsMade(app)) === (await hook.count()));

  test("stays within max_concurrency, and sends each event once", async () => {
    const { app, hook } = await setUp(8, 100, { delayMs: 20 });
    await eventually(async () => (await app.list("status=delivered&limit=100")).length === 100);
    const requests = await hook.requests();
    expect(requests).toHaveLength(100);
    expect(Math.max(...requests.map(({ inFlight }) => inFlight))).toBeLessThanOrEqual(8);
  });

  test("hands it back when a request fails", async () => {
    const { app, hook } = await setUp(6, 30, ...times(6, {}), { hang: true, status: 500 });
    await hook.received(12);
    await app.api("PATCH", "/handlers/crm", { enabled: false });
    await hook.reply({});
    await hook.release();
    await untilIdle(app, hook);
    expect(await hook.count()).toBe(12);

    await app.api("PATCH", "/handlers/crm", { enabled: true });
    await eventually(async () => (await app.list("status=delivered")).length === 24);
    expect(await hook.count()).toBe(30);
  });

  test("hands it back while all six of its requests hang, so that another courier sends it", async () => {
    const { app, hook } = await setUp(12, 60, ...times(24, {}), ...times(11, { hang: true }), {});
    await eventually(async () => (await app.list("status=delivered&limit=100")).length === 49);
    expect(await hook.count()).toBe(60);
    await hook.release();
  });

  test("starts none of it more than a second after a pause", async () => {
    const { app, hook } = await setUp(6, 30, ...times(6, {}), ...times(5, { hang: true }), { delayMs: 300 });
    await hook.received(12);
    await app.api("PATCH", "/handlers/crm", { enabled: false });
    const sentAtPause = await hook.count();
    await eventually(async () => (await attemptsMade(app)) === (await hook.count()) - 5);
    await hook.release();
    await untilIdle(app, hook);
    expect(await hook.count()).toBeLessThanOrEqual(sentAtPause + 4);
  });
});
