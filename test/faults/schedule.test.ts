/** The retry schedule, copies, pausing and pacing to the millisecond, on the simulation's clock. */
import { describe, expect, test } from "vitest";
import { logged } from "../support/logs.ts";
import { handler, simulate } from "../support/simulation.ts";

const HOUR_MS = 3_600_000;
const DAYS_3_MS = 72 * HOUR_MS;
/** A message takes 5 ms to arrive, and a request 10 ms. */
const TICKET_MS = 5;

const one = (fields, retry) => ({ handlers: [handler("crm", fields)], retry });
const failing = () => ({ status: 500 });
const failures = ({ id }) => logged("webhook_permanently_failed", id);
const sinceFirst = ({ requests }) => requests.map(({ startedAt }) => startedAt - requests[0].startedAt);

test("the default schedule doubles from 5 s to 4 h with ±20% jitter, and ends with an attempt at 3 days", () =>
  simulate(one(), async (sim) => {
    sim.answer = failing;
    const [{ id, seq }] = await sim.publish("ann");
    await sim.runFor(DAYS_3_MS);
    expect(failures(sim)).toEqual([]);
    expect((await sim.event(id)).status).toBe("pending");
    await sim.runToRest();

    const { requests } = sim;
    const shares = requests.slice(1, -1).map(({ startedAt }, index) => {
      return (startedAt - TICKET_MS - requests[index].endedAt) / Math.min(5000 * 2 ** index, 4 * HOUR_MS);
    });
    expect(Math.min(...shares)).toSatisfy((share) => share >= 0.8 && share < 0.9);
    expect(Math.max(...shares)).toSatisfy((share) => share > 1.1 && share <= 1.2);
    expect(sinceFirst(sim).at(-1)).toBe(DAYS_3_MS + TICKET_MS);
    const event = await sim.event(id);
    expect(event).toMatchObject({ status: "failed", deliveries: [{ status: "failed", next_attempt_at: null }] });
    expect(event.attempts).toHaveLength(requests.length);
    expect(failures(sim)).toMatchObject([
      { method: "error", level: "error", app: sim.id, event_id: id, seq, type: "after_user_create", handler: "crm" },
    ]);
  }));

test("the retry rules are read at each attempt", () =>
  simulate(one(), async (sim) => {
    sim.answer = failing;
    await sim.publish("ann");
    await sim.runFor(1000);
    await sim.api("PUT", "", one({}, { initial_seconds: 1000, give_up_after_seconds: 60 }));
    await sim.runToRest();
    expect(sinceFirst(sim).slice(2)).toEqual([60_000 + TICKET_MS]);
  }));

describe("Retry-After", () => {
  const firstAnswer = (sim, answer) => () => (sim.requests.length === 0 ? answer : {});

  test("is waited for when it is longer than the backoff", () =>
    simulate(one(), async (sim) => {
      sim.answer = firstAnswer(sim, { status: 429, retryAfterMs: 5 * HOUR_MS });
      await sim.publish("ann");
      await sim.runToRest();
      expect(sinceFirst(sim)).toEqual([0, 10 + 5 * HOUR_MS + TICKET_MS]);
    }));

  test("does not shorten the backoff", () =>
    simulate(one(), async (sim) => {
      sim.answer = firstAnswer(sim, { status: 429, retryAfterMs: 0 });
      await sim.publish("ann");
      await sim.runToRest();
      expect(sinceFirst(sim)[1]).toBeGreaterThan(4000);
    }));

  test("past the cutoff forbids the last attempt, and the delivery fails at the cutoff", () =>
    simulate(one(), async (sim) => {
      sim.answer = firstAnswer(sim, { status: 503, retryAfterMs: 2 * DAYS_3_MS });
      await sim.publish("ann");
      await sim.runFor(DAYS_3_MS);
      expect(failures(sim)).toHaveLength(0);
      await sim.runFor(1000);
      expect(failures(sim)).toHaveLength(1);
      await sim.runToRest();
      expect(sim.requests).toHaveLength(1);
    }));
});

describe("a pause", () => {
  const enable = (sim, enabled) => sim.api("PATCH", "/handlers/crm", { enabled });

  test("stops the clock for as long as it lasts, across a restart", () =>
    simulate(one(), async (sim) => {
      sim.answer = failing;
      await sim.publish("ann");
      await sim.runFor(HOUR_MS);
      await enable(sim, false);
      const made = sim.requests.length;
      await sim.runFor(DAYS_3_MS);
      await sim.restart();
      await sim.runFor(DAYS_3_MS);
      expect(sim.requests).toHaveLength(made);
      await enable(sim, true);
      await sim.runToRest();
      expect(sinceFirst(sim).at(-1)).toBe(3 * DAYS_3_MS + TICKET_MS);
    }));

  test("stops the clock of a first attempt that is in flight", () =>
    simulate(one({}, { give_up_after_seconds: 100 }), async (sim) => {
      sim.answer = () => (sim.requests.length === 0 ? { hang: true } : failing());
      await sim.publish("ann");
      await sim.runFor(1000);
      await enable(sim, false);
      await sim.runFor(50_000);
      await enable(sim, true);
      await sim.runToRest();
      expect(sinceFirst(sim).at(-1)).toBe(150_000 + TICKET_MS);
    }));
});

describe("a fault of ours is no attempt, and uses none of a delivery's time", () => {
  const OUTAGE_MS = 200_000;
  const outages = {
    "the queue loses every message": (sim) => {
      sim.carry = () => [];
    },
    "the queue loses every message, and the handler is edited meanwhile": (sim) => {
      sim.carry = () => [];
      sim.at(sim.now + OUTAGE_MS - 1, () => sim.api("PATCH", "/handlers/crm", { max_concurrency: 5 }));
    },
    "every courier dies": (sim) => {
      sim.answer = () => ({ dies: true });
    },
    "the handler's secret cannot be decrypted": (sim) => {
      sim.answer = () => ({ unsent: { kind: "fault", of: "handler" } });
    },
    "the event's secret cannot be decrypted": (sim) => {
      sim.answer = () => ({ unsent: { kind: "fault", of: "event" } });
    },
  };

  test.each(Object.keys(outages))("%s", (name) =>
    simulate(one({}, { give_up_after_seconds: 120 }), async (sim) => {
      sim.answer = failing;
      const [{ id }] = await sim.publish("ann");
      await sim.runFor(1000);
      outages[name](sim);
      await sim.runFor(OUTAGE_MS);
      expect((await sim.event(id)).attempts).toHaveLength(1);
      Object.assign(sim, { answer: failing, carry: () => [TICKET_MS] });
      await sim.runFor(100_000);
      expect(failures(sim)).toEqual([]);
      await sim.runToRest();
      expect(failures(sim)).toHaveLength(1);
    }),
  );
});

test("caps, pacing and order hold together, with a restart every second", () =>
  simulate(one({ max_concurrency: 2, max_per_second: 4, ordered: true }), async (sim) => {
    sim.answer = () => ({ ms: 900, status: sim.requests.length % 4 === 1 ? 500 : 200 });
    const userOf = (index) => `user-${index % 3}`;
    const events = await sim.publishMany(18, userOf);
    for (let second = 0; second < 90; second++) {
      await sim.runFor(1000);
      await sim.restart();
    }
    await sim.runToRest();

    const { requests } = sim;
    const inFlightAt = (time) => requests.filter(({ startedAt, endedAt }) => startedAt <= time && time < endedAt);
    expect(Math.max(...requests.map(({ startedAt }) => inFlightAt(startedAt).length))).toBe(2);
    const gaps = requests.slice(1).map(({ startedAt }, index) => startedAt - requests[index].startedAt);
    expect(Math.min(...gaps)).toSatisfy((gap) => gap >= 250 && gap < 300);
    for (const user of ["user-0", "user-1", "user-2"]) {
      const seqs = events.filter((_, index) => userOf(index) === user).map(({ seq }) => seq);
      const own = requests.filter(({ seq }) => seqs.includes(seq));
      expect(own.filter(({ succeeded }) => succeeded).map(({ seq }) => seq)).toEqual(seqs);
      expect(own.map(({ seq }) => seq)).toEqual(own.map(({ seq }) => seq).sort((a, b) => a - b));
    }
  }));

test("copies merge: a handler that is busy gets one for many retries", () =>
  simulate({ handlers: [handler("crm"), handler("slow", { max_per_second: 0.001 })] }, async (sim) => {
    const count = (id) => sim.requests.filter((request) => request.handler === id).length;
    sim.answer = (request) => (request.handler === "crm" && count("crm") < 5 ? failing() : {});
    await sim.publish("ann");
    await sim.runToRest();
    expect([count("crm"), count("slow")]).toEqual([6, 2]);
  }));
