/**
 * Random histories of results, time, faults, configuration changes, replays, erasures, expiring secrets, key changes
 * and moves between databases, run with the real couriers and judged by the referees.
 *
 * To search further than the suite does: `VITE_HISTORY_SEED=7 VITE_HISTORY_RUNS=500 npm run test:faults -- histories`.
 * Add `VITE_HISTORY_SHRINK=1` to have a failing history cut down to its essentials, which takes minutes.
 */
import * as fc from "fast-check";
import { test } from "vitest";
import { ContentReferee } from "../support/content-referee.ts";
import { ALL_TYPES, SECRET_TYPE, Steps } from "../support/history-steps.ts";
import { intercept, stopIntercepting } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { Referee } from "../support/referee.ts";
import { handler, simulateWithCouriers } from "../support/simulation.ts";

const SEED = Number(import.meta.env.VITE_HISTORY_SEED ?? 20_260_815);
const RUNS = Number(import.meta.env.VITE_HISTORY_RUNS ?? 20);
const SHRINKS = import.meta.env.VITE_HISTORY_SHRINK !== undefined;

const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const some = (arbitrary, maxLength) => fc.array(arbitrary, { minLength: 1, maxLength, size: "max" });
const anyOf = (fields) => fc.record(fields, { requiredKeys: [] });
const step = (name, fields = {}) => fc.record({ name: fc.constant(name), ...fields });

const ms = fc.constantFrom(1, 10, 300, 2000);
const echo = fc.boolean();
const retryAfterMs = fc.constantFrom(0, 3000, 25_000, 1e7);
const success = fc.record({ ms, echo });
const failure = weighted(
  [4, fc.record({ status: fc.constant(500), ms, echo })],
  [2, fc.record({ status: fc.constant(429), ms, retryAfterMs })],
  [2, fc.constant({ hang: true })],
);
const answers = fc.oneof(
  some(weighted([8, success], [10, failure], [1, fc.constant({ dies: true })]), 12),
  some(failure, 3),
  some(success, 3),
);

const id = fc.constantFrom("a", "b");
const limits = {
  ordered: fc.boolean(),
  enabled: fc.constantFrom(true, true, false),
  max_concurrency: fc.constantFrom(1, 2, 6, 64),
  max_per_second: fc.constantFrom(null, null, 0.5, 20),
  timeout_seconds: fc.constantFrom(3, 20),
};
const target = {
  url: fc.constantFrom("http://127.0.0.1:9/one", "http://127.0.0.1:9/two"),
  events: fc.constantFrom(ALL_TYPES, ALL_TYPES, ALL_TYPES.slice(0, 1)),
};
const retry = fc.record({
  initial_seconds: fc.constantFrom(4, 15),
  max_seconds: fc.constantFrom(15, 60),
  give_up_after_seconds: fc.constantFrom(10, 40, 90),
  scope: fc.constantFrom("all", "failed"),
});
const secret_ttl_seconds = fc.constantFrom(null, 4, 60);
const database = fc.constantFrom("DB", "DB_SECOND", "DB_THIRD");
const user = fc.constantFrom("ann", "bob", "cy");
const event = fc.record({ user, isSecret: fc.constantFrom(false, false, true) });
const chosen = { index: fc.nat(40), handler: fc.option(id, { nil: undefined }) };
const choice = fc.record(
  { filter: anyOf({ user_id: user }), handler: id, include_cancelled: fc.boolean(), include_secrets: fc.boolean() },
  { requiredKeys: ["filter"] },
);
const when = fc.constantFrom("before", "after");

const deliverySteps = (mostEvents) => [
  [5, step("publish", { events: some(event, mostEvents) })],
  [12, step("wait", { ms: fc.constantFrom(6, 20, 800, 5000, 30_000) })],
  [3, step("patch", { id, settings: anyOf(limits) })],
  [1, step("configure", { settings: fc.record({ retry }) })],
  [1, step("recreate", { id })],
  [3, step("redeliver", chosen)],
  [1, step("cancel", chosen)],
  [2, step("restart")],
  [1, step("cron")],
  [1, fc.oneof(step("killCouriers"), step("wrongKey"), step("loseCheckInAnswers", { count: fc.nat(6) }))],
  [1, step("breakStorage", { afterStatements: fc.nat(60) })],
  [2, step("breakD1", { afterCalls: fc.nat(4), calls: fc.integer({ min: 1, max: 4 }), when })],
];

const featureSteps = [
  [4, step("replay", { choice })],
  [1, step("stopReplay")],
  [3, step("erase", { user })],
  [2, step("configure", { settings: fc.record({ secret_ttl_seconds }) })],
  [3, step("configure", { settings: fc.record({ database }) })],
  [2, step("changeKey", { couriersLag: fc.boolean() })],
  [2, step("reencrypt")],
  [1, step("patch", { id, settings: anyOf(target) })],
  [1, fc.oneof(step("rotateSecret", { id }), step("restoreVersion", { back: fc.integer({ min: 1, max: 3 }) }))],
];

const history = (steps, mostEvents, mostSteps, ttl = secret_ttl_seconds) =>
  fc.record({
    a: anyOf(limits),
    b: anyOf(limits),
    settings: fc.record({ retry, secret_ttl_seconds: ttl }),
    answers: fc.record({ a: answers, b: answers }),
    messages: some(fc.constantFrom([5], [5], [5], [], [5, 9], [4000]), 8),
    first: some(event, mostEvents),
    steps: some(weighted(...steps), mostSteps),
    seed: fc.nat(),
  });

function inTurn(list) {
  let index = 0;
  return () => list[index++ % list.length];
}

async function play({ a, b, settings, answers, messages, first, steps, seed }) {
  const story = async (simulation) => {
    const referee = new Referee(simulation);
    const content = new ContentReferee(simulation, referee);
    const act = new Steps(simulation, referee, content);
    await act.readConfig();
    const next = { a: inTurn(answers.a), b: inTurn(answers.b) };
    simulation.answer = ({ handler }) => next[handler]();
    simulation.carry = inTurn(messages);
    // Couriers go on while the alarm waits for D1. The alarm would catch what a referee throws, so it is kept.
    const verdicts = [];
    intercept("d1", async (_, proceed) => {
      const inAlarm = currentInvocation()?.kind === "alarm";
      for (let count = 0; inAlarm && count < 3; count++) {
        await simulation.stepCouriers(simulation.now + 300).catch((error) => {
          verdicts.push(error);
        });
      }
      return proceed();
    });

    for (const step of [{ name: "publish", events: first }, ...steps]) await act.take(step);

    // Our own faults end. The handlers stay as they are.
    act.endFaults();
    simulation.carry = () => [5];
    simulation.answer = ({ handler }) => ({ ...next[handler](), dies: false });
    for (const id of ["a", "b"]) await act.take({ name: "patch", id, settings: { enabled: true } });
    await act.take({ name: "reencrypt" });
    await simulation.runToRest();
    if (verdicts.length > 0) throw verdicts[0];
    await content.finish();
    await referee.finish();
  };
  const handlers = Object.entries({ a, b }).map(([id, fields]) => handler(id, { events: ALL_TYPES, ...fields }));
  const document = { handlers, event_types: [SECRET_TYPE], ...settings };
  await simulateWithCouriers(document, story, seed).finally(stopIntercepting);
}

const never = fc.constant(null);

test.for([
  ["a few events", history(deliverySteps(2), 2, 25, never), 1],
  ["a backlog large enough to be held back", history(deliverySteps(30), 30, 10, never), 0.2],
  ["a few events, and every feature", history([...deliverySteps(3), ...featureSteps], 3, 40), 1],
  ["a backlog, and every feature", history([...deliverySteps(30), ...featureSteps], 30, 16), 0.2],
])("%s: every rule holds in every history", { timeout: 600_000 }, ([, histories, share]) =>
  fc.assert(fc.asyncProperty(histories, play), {
    seed: SEED,
    endOnFailure: !SHRINKS,
    numRuns: Math.ceil(RUNS * share),
  }),
);
