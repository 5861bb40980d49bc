import pLimit from "p-limit";
import { appStub } from "../app-client.ts";
import { completeAppList } from "../deployment/app-list.ts";
import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { repeatable } from "../protocol/stubs.ts";
import { forgetDeparture, inspectDatabases } from "../store/inspect.ts";
import { appsInTurn } from "../store/registry.ts";

/** The period of the cron in `wrangler.toml`. With more apps than one run visits, runs take them in turn. */
const PERIOD_MS = 5 * 60_000;
const APPS_PER_RUN = 500;

function logFailure(cause: unknown, app?: string): void {
  log("background_work_failed", { app, work: "sweep", cause: describeError(cause) });
}

async function watchDatabases(env: Env): Promise<void> {
  for (const condition of await inspectDatabases(env)) {
    if ("problem" in condition) logFailure(condition.problem);
    else if (condition.nearlyFull) log("database_nearly_full", { database: condition.name, bytes: condition.bytes });
    else if (condition.departureOutdated) await forgetDeparture(env, condition.name).catch(logFailure);
  }
}

async function visitApps(env: Env, scheduledTime: number): Promise<void> {
  const unlisted = (await completeAppList(env)).slice(0, APPS_PER_RUN / 2);
  const listed = await appsInTurn(env, Math.round(scheduledTime / PERIOD_MS), APPS_PER_RUN);
  await pLimit(REQUESTS_PER_INVOCATION).map(new Set([...listed, ...unlisted]), async (app) => {
    try {
      await repeatable(() => appStub(env, app).sweep());
    } catch (error) {
      logFailure(error, app);
    }
  });
}

/** The cron: wakes each app, in case its alarm was lost and so that it purges old events, and watches database sizes. */
export async function sweep(env: Env, scheduledTime: number): Promise<void> {
  try {
    await visitApps(env, scheduledTime);
  } finally {
    await watchDatabases(env);
  }
}
