/** The one call that `before()` makes to the app's object. */

import { callApp } from "../app-client.ts";
import { ServiceError } from "../model/errors.ts";
import { fixedType, ownType } from "../model/events/catalog.ts";
import type { Background, Env } from "../platform/env.ts";
import { log } from "../platform/log.ts";
import { TIMED_OUT, waitAtMost } from "../platform/timers.ts";
import type { BeforePlan, CallToJudge } from "../protocol/before.ts";
import { repeatable } from "../protocol/stubs.ts";

/** Half of the default total timeout, and far more than a cold object needs. */
const LONGEST_WAIT_MS = 5000;
const MAX_REMEMBERED_APPS = 1000;

/** Only the object knows an app's total timeout, so the last one that it gave is kept. */
const totalTimeoutsMs = new Map<string, number>();

function objectTooSlow(app: string, waitedMs: number): ServiceError {
  const cause = `The app's Durable Object did not answer within ${waitedMs / 1000} s, so no handler was asked.`;
  log("internal_error", { app, cause });
  return new ServiceError("TemporarilyUnavailable", `${cause} Try again.`);
}

async function ask(
  env: Env,
  app: string,
  type: string,
  keyHash: string | undefined,
  call: CallToJudge,
): Promise<BeforePlan> {
  const plan = await repeatable(() => callApp(env, app, "planBefore", type, keyHash, call));
  if (totalTimeoutsMs.size >= MAX_REMEMBERED_APPS) totalTimeoutsMs.clear();
  totalTimeoutsMs.set(app, plan.totalTimeoutMs);
  // The object names no fixed type. If it still runs release 1 it names none, and knows only those and bare names.
  return Object.assign(plan, { eventType: plan.eventType ?? fixedType(type) ?? ownType(type) });
}

/** Throws a 503 if the object uses up the total timeout, or takes over 5 s. */
export async function fetchPlan(
  env: Env,
  ctx: Background,
  app: string,
  type: string,
  keyHash: string | undefined,
  call: CallToJudge,
): Promise<BeforePlan> {
  const startedAt = Date.now();
  const waitMs = Math.min(totalTimeoutsMs.get(app) ?? LONGEST_WAIT_MS, LONGEST_WAIT_MS);
  const asking = ask(env, app, type, keyHash, call);
  const plan = await waitAtMost(waitMs, asking);
  if (plan === TIMED_OUT) {
    // A late answer may bring a longer timeout for the next call.
    ctx.waitUntil(asking.catch(() => {}));
    throw objectTooSlow(app, waitMs);
  }
  const isUsedUp = plan.handlers.some(({ monitor }) => !monitor) && Date.now() - startedAt >= plan.totalTimeoutMs;
  if (isUsedUp) throw objectTooSlow(app, plan.totalTimeoutMs);
  return plan;
}
