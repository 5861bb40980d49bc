/** How long a sign-in waits while its app's object does other work. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Effort, type Figures, note, percentile } from "../figures.ts";
import { bundle } from "../rig/bundle.ts";
import { createLoginApp, EVENTS_PER_LOGIN, loginOf } from "../rig/logins.ts";
import { atRate, until } from "../rig/pace.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";
import { STORED_TYPE, storeEvents } from "../rig/stored-events.ts";
import type { D1Time } from "../workers/protocol.ts";

const STORED_EVENTS = 10_000;
/** One event in this many is about the person who is erased. */
const PERSON_EVERY = 10;
const PERSON = "frequent";
const REPLAYED_EVENTS = 20_000;
const SIGN_INS_PER_SECOND = 50;
const WARM_UP_CALLS = 300;
/** Longer than changed events wait in the object before they are written. */
const QUIET_MS = 6000;
const PAST_RETENTION_MS = 32 * 86_400_000;
const app = "background";
const path = `/v1/apps/${app}`;

interface Timing {
  latencies: number[];
  seconds: number;
  /** The share of that time in which a query to D1 was open. */
  d1Share: number;
  d1LongestMs: number;
}

let timedBuild: Promise<string> | undefined;

async function onTimedBuild<T>(setup: Setup, work: (rig: Rig) => Promise<T>): Promise<T> {
  timedBuild ??= bundle(setup.folder, "wrangler.toml", "bench/workers/timed.ts");
  return Rig.run({ ...setup, service: await timedBuild }, work);
}

/** Signs in at a steady rate while `work` lasts. With `follow`, each `before()` is followed by its `after()`. */
async function signInDuring(rig: Rig, work: () => Promise<unknown>, follow = false): Promise<Timing> {
  await rig.api("GET", "/d1-time");
  const startedAt = performance.now();
  const latencies = await atRate(SIGN_INS_PER_SECOND, work(), async (from) => {
    const login = loginOf(rig, app);
    await login.beforeOverHttp();
    const ms = performance.now() - from;
    if (follow) await login.after();
    return ms;
  });
  const ms = performance.now() - startedAt;
  const { busyMs, longestMs } = await rig.api<D1Time>("GET", "/d1-time");
  return { latencies, seconds: ms / 1000, d1Share: busyMs / ms, d1LongestMs: longestMs };
}

async function warmUp(rig: Rig): Promise<void> {
  for (let count = 0; count < WARM_UP_CALLS; count++) await loginOf(rig, app).beforeOverHttp();
}

/** Waits until the object has left D1 alone for longer than any of its writes is put off. */
function comeToRest(rig: Rig): Promise<void> {
  let busyAt = performance.now();
  return until("rest", async () => {
    if ((await rig.api<D1Time>("GET", "/d1-time")).busyMs > 0) busyAt = performance.now();
    return performance.now() - busyAt > QUIET_MS;
  });
}

/** A paused handler holds a backlog, and is sent nothing. */
function addPausedHandler(rig: Rig, id: string): Promise<unknown> {
  return rig.api(
    "PUT",
    `${path}/handlers/${id}`,
    subscribe(rig.receiver.add(app, id), [STORED_TYPE], { enabled: false }),
  );
}

async function removeHandler(rig: Rig, id: string): Promise<void> {
  await rig.api("DELETE", `${path}/handlers/${id}?force=true`);
  await until("an empty backlog", async () => {
    const { backlog } = await rig.api<{ backlog: { open_deliveries: number } }>("GET", `${path}/stats?window=1h`);
    return backlog.open_deliveries === 0;
  });
}

/** Creates the app with events that are only in D1. */
async function storeEndedEvents(rig: Rig, count: number): Promise<void> {
  await rig.createApp(app, []);
  await addPausedHandler(rig, "old");
  await storeEvents(rig, app, count);
  await removeHandler(rig, "old");
  await comeToRest(rig);
}

async function replayTo(rig: Rig, handler: string, expected: number): Promise<void> {
  await rig.api("POST", `${path}/replays`, { filter: {}, handler });
  const { scheduled } = await rig.logged("replay_completed");
  if (scheduled !== expected) throw new Error(`The replay opened ${scheduled} of ${expected} events`);
}

async function measureWaits(rig: Rig, { roundSeconds }: Effort): Promise<Figures> {
  await rig.createApp(app, [subscribe(rig.receiver.add(app, "before"), ["before_session_create"])]);
  await addPausedHandler(rig, "old");
  await storeEvents(rig, app, STORED_EVENTS, (index) => (index % PERSON_EVERY === 0 ? PERSON : undefined));
  await warmUp(rig);
  await comeToRest(rig);
  const idleMs = percentile((await signInDuring(rig, () => sleep(roundSeconds * 1000))).latencies, 0.95);
  const figures: Figures = { before_p95_ms_idle: idleMs };

  const measure = async (name: string, work: () => Promise<unknown>): Promise<void> => {
    const { latencies, seconds, d1Share, d1LongestMs } = await signInDuring(rig, work);
    const p95 = percentile(latencies, 0.95);
    note(
      `  ${name}: ${seconds.toFixed(1)} s, ${latencies.length} sign-ins, longest ${Math.round(Math.max(...latencies))} ms`,
    );
    figures[`before_p95_ms_during_${name}`] = p95;
    figures[`before_p95_during_${name}_vs_idle`] = p95 / idleMs;
    figures[`d1_share_during_${name}`] = d1Share;
    figures[`d1_longest_query_ms_during_${name}`] = d1LongestMs;
  };

  await measure("cancel", () => removeHandler(rig, "old"));
  await comeToRest(rig);
  await measure("erasure", async () => {
    await rig.api("DELETE", `${path}/users/${PERSON}`);
    const { events } = await rig.logged("erasure_completed");
    if (events !== STORED_EVENTS / PERSON_EVERY) throw new Error(`The erasure covered ${events} events`);
  });
  await addPausedHandler(rig, "new");
  await measure("replay", () => replayTo(rig, "new", STORED_EVENTS - STORED_EVENTS / PERSON_EVERY));
  await removeHandler(rig, "new");
  await comeToRest(rig);
  await measure("purge", async () => {
    await rig.api("POST", `/cron?skip_ms=${PAST_RETENTION_MS}`);
    await until("the end of the purge", async () => !(await rig.api<boolean>("GET", "/has-events")));
  });
  return figures;
}

export function measureBackground(setup: Setup, effort: Effort): Promise<Figures> {
  return onTimedBuild(setup, (rig) => measureWaits(rig, effort));
}

/** Sign-ins that each store two events, which go to two handlers: 100 events a second. */
export function measureBusy(setup: Setup, { rounds, roundSeconds }: Effort): Promise<Figures> {
  return onTimedBuild(setup, async (rig) => {
    await storeEndedEvents(rig, STORED_EVENTS);
    const handlers = await createLoginApp(rig, app);
    await warmUp(rig);
    const lasting = (seconds: number) => () => sleep(seconds * 1000);
    const first = await signInDuring(rig, lasting(QUIET_MS / 1000), true);
    const busy = await signInDuring(rig, lasting(rounds * roundSeconds), true);
    const events = (first.latencies.length + busy.latencies.length) * EVENTS_PER_LOGIN;
    for (const handler of handlers) await handler.received(events);
    return {
      before_p50_ms_at_100_events: percentile(busy.latencies, 0.5),
      before_p99_ms_at_100_events: percentile(busy.latencies, 0.99),
      d1_share_at_100_events: busy.d1Share,
      d1_longest_query_ms_at_100_events: busy.d1LongestMs,
    };
  });
}

/** From the request to the log line that says that every delivery is open. */
export function measureReplay(setup: Setup): Promise<Figures> {
  return onTimedBuild(setup, async (rig) => {
    await storeEndedEvents(rig, REPLAYED_EVENTS);
    await addPausedHandler(rig, "new");
    const startedAt = performance.now();
    await replayTo(rig, "new", REPLAYED_EVENTS);
    return { replay_opened_per_second: (REPLAYED_EVENTS * 1000) / (performance.now() - startedAt) };
  });
}
