/** What `/health` checks. It is public, so it names no app and writes no error line. */

import { callApp } from "../app-client.ts";
import { listApps } from "../deployment/app-list.ts";
import { callSharedObject } from "../deployment/shared-object.ts";
import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";
import { sizeText } from "../model/values/bytes.ts";
import { isoTime } from "../model/values/time.ts";
import type { Env } from "../platform/env.ts";
import { locationProblem } from "../platform/location.ts";
import { describeError } from "../platform/log.ts";
import { TIMED_OUT, waitAtMost } from "../platform/timers.ts";
import { openVault, type Vault } from "../platform/vault.ts";
import { repeatable } from "../protocol/stubs.ts";
import { databaseLimit, limitProblems } from "../store/capacity.ts";
import { inspectDatabases } from "../store/inspect.ts";

/** No app can have this id. */
const PROBE_OBJECT = "_health";
/** Apps without handlers have nothing encrypted, so this many are looked through for some that do. */
const MAX_SAMPLED_APPS = 24;
const SAMPLE_WAIT_MS = 2000;
/** While the queue fails, an app with waiting deliveries reports that once a minute. */
const QUEUE_FAILURE_SHOWN_MS = 3 * 60_000;
const KEY_TRUSTED_MS = 60_000;
const WRONG_KEY = "is not the key that stored secrets were encrypted with";
const KEY_REMEDY = "Put the earlier key back in ENCRYPTION_KEY, or in ENCRYPTION_KEY_PREVIOUS.";

export interface Health {
  problems: string[];
  warnings: string[];
}

/** Keys that have just opened all that was sampled. Anyone may call `/health`, and must not keep apps busy with it. */
const trustedUntil = new WeakMap<Vault, number>();

/** The ids of the keys that some apps' handlers are encrypted with. An object that does not answer adds none. */
async function sampleKeyIds(env: Env): Promise<string[]> {
  const apps = await listApps(env, "", MAX_SAMPLED_APPS).catch(() => []);
  const keyIds: string[] = [];
  while (apps.length > 0 && keyIds.length === 0) {
    const asked = apps.splice(0, REQUESTS_PER_INVOCATION).map(async ({ id }) => {
      const answer = await waitAtMost(SAMPLE_WAIT_MS, callApp(env, id, "handlerKeyIds")).catch(() => []);
      if (answer !== TIMED_OUT) keyIds.push(...answer);
    });
    await Promise.all(asked);
  }
  return keyIds;
}

async function checkKey(env: Env, { problems, warnings }: Health): Promise<void> {
  const vault = await openVault(env).catch((error: unknown) => void problems.push(`${describeError(error)}.`));
  if (!vault || Date.now() < (trustedUntil.get(vault) ?? 0)) return;
  const opened = (await sampleKeyIds(env)).map((keyId) => vault.canOpen(keyId));
  if (opened.length === 0) return;
  if (!opened.includes(false)) trustedUntil.set(vault, Date.now() + KEY_TRUSTED_MS);
  else if (opened.includes(true)) warnings.push(`For some apps, ENCRYPTION_KEY ${WRONG_KEY}. ${KEY_REMEDY}`);
  else problems.push(`ENCRYPTION_KEY ${WRONG_KEY}, so sign-ins and deliveries fail. ${KEY_REMEDY}`);
}

async function checkQueue(env: Env, { problems, warnings }: Health): Promise<void> {
  if (!env.DELIVERIES) problems.push("The queue binding DELIVERIES is missing.");
  const failure = await callSharedObject(env, "lastQueueFailure").catch(() => undefined);
  if (!failure || Date.now() - failure.at > QUEUE_FAILURE_SHOWN_MS) return;
  warnings.push(`The queue refused a message at ${isoTime(failure.at)}, so deliveries are waiting (${failure.cause}).`);
}

async function checkDatabases(env: Env, { problems, warnings }: Health): Promise<void> {
  for (const condition of await inspectDatabases(env)) {
    if ("problem" in condition) problems.push(condition.problem);
    else if (condition.nearlyFull) {
      const used = `The database ${condition.name} holds ${sizeText(condition.bytes)} of its ${sizeText(databaseLimit(env))}.`;
      warnings.push(`${used} Give its apps spare_databases with room, or shorten retention_days.`);
    }
  }
}

export async function checkHealth(env: Env): Promise<Health> {
  const problems = [locationProblem(env), ...limitProblems(env)].filter((problem) => problem !== undefined);
  const health: Health = { problems, warnings: [] };
  if (!env.ADMIN_TOKEN?.trim()) problems.push("The secret ADMIN_TOKEN is not set.");
  await checkKey(env, health);
  await checkQueue(env, health);
  await repeatable(() => callApp(env, PROBE_OBJECT, "ping")).catch(() => {
    problems.push("The Durable Object binding APPS is missing or does not answer.");
  });
  await checkDatabases(env, health);
  return health;
}
