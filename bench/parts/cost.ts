/** What a login uses of each billed thing, through to its purge, on the metered build of the service. */
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type Effort, type Figures, note, sum } from "../figures.ts";
import { bundle } from "../rig/bundle.ts";
import { createLoginApp, EVENTS_PER_LOGIN, loginOf } from "../rig/logins.ts";
import { Rig, type Setup } from "../rig/rig.ts";
import type { Usage } from "../workers/protocol.ts";

/** Longer than events and counts wait in the object before they are written. */
const QUIET_MS = 6500;
const PAST_RETENTION_MS = 32 * 86_400_000;
const BUSY_GAP_MS = 3000;
/** An object's last work is 5 s after a login, and it is unloaded 10 s after that. */
const COLD_GAP_MS = 18_000;
/** A message is written, read and deleted. */
export const OPERATIONS_PER_MESSAGE = 3;
const OBJECT_GB = 0.128;

/** For a million of each, on the paid plan. */
const DOLLARS = { row: 1, objectRequest: 0.15, gbSecond: 12.5, queueOperation: 0.4, invocation: 0.3 };
const FREE_A_DAY = {
  objectRows: 100_000,
  d1Rows: 100_000,
  objectRequests: 100_000,
  gbSeconds: 13_000,
  queueOperations: 10_000,
};

type Billed = typeof FREE_A_DAY;

interface Pattern {
  app: string;
  logins: number;
  gapMs: number;
  /** Without it, each login is by someone who is not yet in the index of people. */
  userId?: string;
}

/** The counters, once they have stopped moving. */
async function settledUsage(rig: Rig, query = "", quietMs = QUIET_MS): Promise<Usage> {
  let last = await rig.api<Usage>("GET", `/usage${query}`);
  for (let changedAt = performance.now(); performance.now() - changedAt < quietMs; ) {
    await sleep(250);
    const usage = await rig.api<Usage>("GET", "/usage");
    if (JSON.stringify(usage) !== JSON.stringify(last)) changedAt = performance.now();
    last = usage;
  }
  return last;
}

function billedEach({ app, logins }: Pattern, start: Usage, end: Usage): Billed {
  // The purge also deletes the login that came before the count began.
  const loginsIn = (statement: string): number => (statement.startsWith("delete") ? logins + 1 : logins);
  const itemised = (counter: "objectRows" | "d1Rows" | "objectRequests"): number => {
    const items = Object.entries(end[counter])
      .map(([name, total]) => ({ name, each: (total - (start[counter][name] ?? 0)) / loginsIn(name) }))
      .filter(({ each }) => each > 0)
      .sort((a, b) => b.each - a.each);
    note(`  ${app}, ${counter}: ${items.map(({ name, each }) => `${name} ${each.toFixed(2)}`).join(", ")}`);
    return sum(items.map(({ each }) => each));
  };
  return {
    objectRows: itemised("objectRows"),
    d1Rows: itemised("d1Rows"),
    objectRequests: itemised("objectRequests"),
    gbSeconds: ((end.objectSeconds - start.objectSeconds) * OBJECT_GB) / logins,
    queueOperations: ((end.queueMessages - start.queueMessages) * OPERATIONS_PER_MESSAGE) / logins,
  };
}

async function measureLife(rig: Rig, pattern: Pattern): Promise<Billed> {
  const { app, logins, gapMs, userId } = pattern;
  const handlers = await createLoginApp(rig, app);
  const logIn = async (): Promise<void> => {
    const login = loginOf(rig, app, userId);
    await login.before();
    await login.after();
  };
  // What only an app's first login writes is left out.
  await logIn();
  const start = await settledUsage(rig);
  const firstAt = performance.now() + Math.max(0, gapMs - QUIET_MS);
  for (let count = 0; count < logins; count++) {
    await sleep(Math.max(0, firstAt + count * gapMs - performance.now()));
    await logIn();
  }
  for (const handler of handlers) await handler.received((logins + 1) * EVENTS_PER_LOGIN);
  const { objectStarts } = await settledUsage(rig);
  if (gapMs === COLD_GAP_MS && objectStarts - start.objectStarts < logins * (1 + handlers.length)) {
    throw new Error("A login that was to meet cold objects met one in memory");
  }
  const end = await settledUsage(rig, `?cron&skip_ms=${PAST_RETENTION_MS}`, 2000);
  const { events: left } = await rig.api<{ events: unknown[] }>("GET", `/v1/apps/${app}/events`);
  if (left.length > 0) throw new Error("The purge left events behind");
  return billedEach(pattern, start, end);
}

function dollarsPerMillion({ objectRows, d1Rows, objectRequests, gbSeconds, queueOperations }: Billed): number {
  return (
    (objectRows + d1Rows) * DOLLARS.row +
    objectRequests * DOLLARS.objectRequest +
    gbSeconds * DOLLARS.gbSecond +
    queueOperations * (DOLLARS.queueOperation + DOLLARS.invocation / OPERATIONS_PER_MESSAGE)
  );
}

function figuresOf(login: string, billed: Billed): Figures {
  return {
    [`dollars_per_million_${login}s`]: dollarsPerMillion(billed),
    [`${login}_object_rows`]: billed.objectRows,
    [`${login}_d1_rows`]: billed.d1Rows,
    [`${login}_object_requests`]: billed.objectRequests,
    [`${login}_object_seconds`]: billed.gbSeconds / OBJECT_GB,
    [`${login}_messages`]: billed.queueOperations / OPERATIONS_PER_MESSAGE,
  };
}

export async function measureCost(setup: Setup, { logins }: Effort): Promise<Figures> {
  const service = await bundle(setup.folder, "wrangler.toml", "bench/workers/metered.ts");
  // Each has a runtime to itself, because the counters and the clock are the isolate's.
  const measure = (pattern: Pattern): Promise<Billed> =>
    Rig.run({ ...setup, service }, (rig) => measureLife(rig, pattern));
  const [busy, returning, cold] = await Promise.all([
    measure({ app: "logins", logins, gapMs: BUSY_GAP_MS }),
    measure({ app: "returning", logins, gapMs: BUSY_GAP_MS, userId: randomUUID() }),
    measure({ app: "cold", logins: Math.ceil((logins * BUSY_GAP_MS) / COLD_GAP_MS), gapMs: COLD_GAP_MS }),
  ]);
  const covered = Object.entries(FREE_A_DAY).map(([name, quota]) => quota / cold[name as keyof Billed]);
  return {
    ...figuresOf("login", busy),
    dollars_per_million_returning_logins: dollarsPerMillion(returning),
    ...figuresOf("cold_login", cold),
    free_plan_logins_per_day: Math.min(...covered),
  };
}
