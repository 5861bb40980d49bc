/** Random histories of results, time, faults, configuration changes and redeliveries, judged by the referee. */
import * as fc from "fast-check";
import { test } from "vitest";
import { intercept, stopIntercepting } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { Referee } from "../support/referee.ts";
import { handler, simulate } from "../support/simulation.ts";

const SEED = 20_260_815;
const RUNS = 30;

const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const some = (arbitrary, maxLength) => fc.array(arbitrary, { minLength: 1, maxLength, size: "max" });
const step = (name, fields = {}) => fc.record({ name: fc.constant(name), ...fields });

const ms = fc.constantFrom(1, 10, 300, 2000);
const retryAfterMs = fc.constantFrom(0, 3000, 25_000, 1e7);
const success = fc.record({ ms });
const failure = weighted(
  [4, fc.record({ status: fc.constant(500), ms })],
  [2, fc.record({ status: fc.constant(429), ms, retryAfterMs })],
  [2, fc.constant({ hang: true })],
);
const ourFault = fc.constantFrom(
  { dies: true },
  { unsent: { kind: "returned" } },
  { unsent: { kind: "fault", of: "handler" } },
  { unsent: { kind: "fault", of: "event" } },
);
const answers = fc.oneof(some(weighted([4, success], [5, failure], [1, ourFault]), 12), some(failure, 3));

const id = fc.constantFrom("a", "b");
const settings = fc.record(
  {
    ordered: fc.boolean(),
    enabled: fc.constantFrom(true, true, false),
    max_concurrency: fc.constantFrom(1, 2, 64),
    max_per_second: fc.constantFrom(null, 0.5, 20),
    timeout_seconds: fc.constantFrom(3, 20),
  },
  { requiredKeys: [] },
);
const retry = fc.record({
  initial_seconds: fc.constantFrom(4, 15),
  max_seconds: fc.constantFrom(15, 60),
  give_up_after_seconds: fc.constantFrom(10, 40, 90),
  scope: fc.constantFrom("all", "failed"),
});
const user = fc.constantFrom("ann", "bob", "cy");
const chosen = { index: fc.nat(40), handler: fc.option(id, { nil: undefined }) };

const steps = (mostUsers) =>
  weighted(
    [4, step("publish", { users: some(user, mostUsers) })],
    [8, step("wait", { ms: fc.constantFrom(6, 20, 800, 5000, 30_000) })],
    [3, step("patch", { id, settings })],
    [1, step("setRetry", { retry })],
    [1, step("recreate", { id })],
    [3, step("redeliver", chosen)],
    [1, step("cancel", chosen)],
    [2, step("restart")],
    [1, step("breakStorage", { afterStatements: fc.nat(40) })],
    [1, step("breakD1", { calls: fc.integer({ min: 1, max: 4 }), when: fc.constantFrom("before", "after") })],
  );

const history = (mostUsers, mostSteps) =>
  fc.record({
    a: settings,
    b: settings,
    retry,
    answers: fc.record({ a: answers, b: answers }),
    tickets: some(fc.constantFrom([5], [5], [5], [], [5, 9], [4000]), 8),
    first: some(user, mostUsers),
    steps: some(steps(mostUsers), mostSteps),
    seed: fc.nat(),
  });

function actions(simulation, referee) {
  const write = async (method, path, body) => {
    const { status } = await simulation.api(method, path, body);
    if (status < 300) referee.configured((await simulation.api("GET", "")).body);
  };
  const onEvent = async (action, { index, handler }, note) => {
    const event = referee.events[index % referee.events.length];
    if (!event) return;
    const { body } = await simulation.api("POST", `/events/${event.id}/${action}`, { handler });
    for (const id of body.cancelled ?? body.handlers ?? []) note(id, event.seq);
  };
  return {
    async publish({ users }) {
      for (const [index, event] of (await simulation.publish(...users)).entries())
        referee.accepted(event, users[index]);
    },
    wait: ({ ms }) => simulation.runFor(ms),
    patch: ({ id, settings }) => write("PATCH", `/handlers/${id}`, settings),
    setRetry: async ({ retry }) => write("PUT", "", { ...(await simulation.api("GET", "")).body, retry }),
    async recreate({ id }) {
      await write("DELETE", `/handlers/${id}?force=true`);
      await write("PUT", `/handlers/${id}`, handler(id));
    },
    redeliver: (choice) => onEvent("redeliver", choice, (id, seq) => referee.redelivered(id, seq)),
    cancel: (choice) => onEvent("cancel", choice, (id, seq) => referee.cancelled(id, seq)),
    restart: () => simulation.restart(),
    breakStorage({ afterStatements }) {
      let left = afterStatements;
      return intercept("sql", (_, proceed) => {
        if (left-- === 0) throw new Error("injected: storage failed");
        return proceed();
      });
    },
    breakD1({ calls, when }) {
      let left = calls;
      return intercept("d1", async (_, proceed) => {
        if (left-- <= 0) return proceed();
        if (when === "after") await proceed();
        throw new Error("injected: D1 failed");
      });
    },
  };
}

function inTurn(list) {
  let index = 0;
  return () => list[index++ % list.length];
}

async function play({ a, b, retry, answers, tickets, first, steps, seed }) {
  const story = async (simulation) => {
    const referee = new Referee(simulation);
    referee.configured((await simulation.api("GET", "")).body);
    const next = { a: inTurn(answers.a), b: inTurn(answers.b) };
    simulation.answer = ({ handler }) => next[handler]();
    simulation.carry = inTurn(tickets);
    // Couriers go on while the alarm waits for D1.
    intercept("d1", async (_, proceed) => {
      const inAlarm = currentInvocation()?.kind === "alarm";
      for (let count = 0; inAlarm && count < 3; count++) await simulation.stepCouriers(simulation.now + 300);
      return proceed();
    });

    const act = actions(simulation, referee);
    const faults = [];
    for (const step of [{ name: "publish", users: first }, ...steps]) faults.push(await act[step.name](step));

    // Our own faults end. The handlers stay as they are.
    for (const stop of faults) stop?.();
    simulation.carry = () => [5];
    simulation.answer = ({ handler }) => {
      const answer = next[handler]();
      return answer.dies || answer.unsent ? {} : answer;
    };
    for (const id of ["a", "b"]) await act.patch({ id, settings: { enabled: true } });
    await simulation.runToRest();
    await referee.finish();
  };
  await simulate({ handlers: [handler("a", a), handler("b", b)], retry }, story, seed).finally(stopIntercepting);
}

const options = { seed: SEED, endOnFailure: true };

test("a few events: every rule holds in every history", { timeout: 600_000 }, () =>
  fc.assert(fc.asyncProperty(history(2, 25), play), { ...options, numRuns: RUNS }),
);

test("a backlog large enough to be held back: every rule holds in every history", { timeout: 600_000 }, () =>
  fc.assert(fc.asyncProperty(history(30, 10), play), { ...options, numRuns: RUNS / 5 }),
);
