import { callApp } from "../app/client.ts";
import type { IncomingCall } from "../app/intake/incoming.ts";
import { type Reply, unwrap } from "../app/reply.ts";
import type { Accepted } from "../model/calls/calls.ts";
import type { Background, Env } from "../platform/env.ts";
import { sleep } from "../platform/timers.ts";

/** Characters of events in one request to the object. */
const MAX_LENGTH = 1_000_000;
/** `waitUntil` keeps the first caller's request alive for 30 s; past that no answer can come. */
const ANSWER_TIMEOUT_MS = 30_000;
const LONGEST_POLL_MS = 50;
/** For this long after calls have shared a commit more are likely, and a group waits a moment for them. */
const BUSY_FOR_MS = 100;
const BUSY_WAIT_MS = 2;
/** A group that is still here after this long has lost its sender. */
const ABANDONED_AFTER_MS = 1000;

interface Group {
  openedAt: number;
  length: number;
  calls: IncomingCall[];
  outcome?: { replies: Reply<Accepted>[] } | { error: unknown };
}

const groups = new Map<string, Group>();
let lastSharedAt = 0;

async function sendSoon(env: Env, app: string, group: Group): Promise<void> {
  await sleep(Math.abs(group.openedAt - lastSharedAt) < BUSY_FOR_MS ? BUSY_WAIT_MS : 0);
  if (groups.get(app) === group) groups.delete(app);
  if (group.calls.length > 1) lastSharedAt = Date.now();
  try {
    group.outcome = { replies: await callApp(env, app, "accept", group.calls) };
  } catch (error) {
    group.outcome = { error };
  }
}

/**
 * Looks again after a quarter of the time waited so far. Awaiting the sender's promise would tie this request to
 * another's, which some runtime settings, those of vitest-pool-workers among them, do not support.
 */
async function watch(group: Group): Promise<void> {
  for (let waitedMs = 0; !group.outcome && waitedMs < ANSWER_TIMEOUT_MS; ) {
    const waitMs = Math.min(BUSY_WAIT_MS + 1 + Math.floor(waitedMs / 4), LONGEST_POLL_MS);
    await sleep(waitMs);
    waitedMs += waitMs;
  }
}

/**
 * Has the app's object accept a call. Calls that reach this isolate together go in one request and share one
 * commit, which is most of what accepting costs. Each is still accepted or refused by itself.
 */
export async function acceptWithOthers(env: Env, ctx: Background, app: string, call: IncomingCall): Promise<Accepted> {
  const now = Date.now();
  const open = groups.get(app);
  const joins = open && open.length < MAX_LENGTH && Math.abs(now - open.openedAt) < ABANDONED_AFTER_MS;
  const group: Group = joins ? open : { openedAt: now, length: 0, calls: [] };
  const index = group.calls.push(call) - 1;
  const sharedLength = call.context.length + (call.sealed?.length ?? 0);
  for (const { payload, sealed } of call.events) group.length += payload.length + (sealed?.length ?? 0) + sharedLength;

  if (joins) await watch(group);
  else {
    groups.set(app, group);
    const sending = sendSoon(env, app, group);
    // The others must get their answers even if this caller hangs up.
    ctx.waitUntil(sending);
    await sending;
  }
  if (!group.outcome) throw new Error("The app's object did not answer in time");
  if ("error" in group.outcome) throw group.outcome.error;
  return unwrap(group.outcome.replies[index] as Reply<Accepted>);
}
