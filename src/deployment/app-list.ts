/** The list of apps: what `DB` has, and what only the shared object has so far. */

import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { isFullError } from "../store/database.ts";
import { MAX_APP_NUMBER } from "../store/keys.ts";
import { type AppEntry, deleteEntry, highestListed, insertApps, liveEntries, markDeleted } from "../store/registry.ts";
import { callSharedObject } from "./shared-object.ts";

/** Gives the app's number. It works while `DB` is full. */
export async function registerApp(env: Env, id: string, createdAt: number): Promise<number> {
  const highest = await highestListed(env);
  const numbered = await callSharedObject(env, "numberApp", { id, createdAt }, highest);
  const { number = highest + 1, unlisted = [{ number, id, createdAt }] } = numbered ?? {};
  if (number > MAX_APP_NUMBER) throw new Error(`This deployment has used all of its ${MAX_APP_NUMBER} app numbers`);
  try {
    if (((await insertApps(env, unlisted)).get(number) ?? id) === id) return number;
  } catch (error) {
    if (numbered && isFullError(error)) return number;
    await callSharedObject(env, "markAppNumber", number, "purged");
    throw error;
  }
  await callSharedObject(env, "markAppNumber", number, "purged");
  return registerApp(env, id, createdAt);
}

/** A full `DB` may refuse even this, and the purge that makes room must go on. */
export async function markAppDeleted(env: Env, number: number): Promise<void> {
  await callSharedObject(env, "markAppNumber", number, "deleted");
  await markDeleted(env, number).catch((error: unknown) => {
    if (!isFullError(error)) throw error;
  });
}

export async function forgetApp(env: Env, number: number): Promise<void> {
  await callSharedObject(env, "markAppNumber", number, "purged");
  await deleteEntry(env, number);
}

async function findUnlisted(env: Env): Promise<AppEntry[]> {
  return (await callSharedObject(env, "unlistedApps", await highestListed(env))) ?? [];
}

/** In the order of their ids. */
export async function listApps(env: Env, afterId: string, limit: number): Promise<AppEntry[]> {
  // In this order, because apps move from the first to the second.
  const unlisted = (await findUnlisted(env)).filter(({ id, deleted }) => !deleted && id > afterId);
  const byId = new Map([...(await liveEntries(env, afterId, limit)), ...unlisted].map((app) => [app.id, app]));
  return [...byId.values()].sort((a, b) => (a.id < b.id ? -1 : 1)).slice(0, limit);
}

/** Puts into `DB` the apps that it lacks. Gives the ids of those that it still cannot take. */
export async function completeAppList(env: Env): Promise<string[]> {
  let unlisted: AppEntry[] = [];
  try {
    unlisted = await findUnlisted(env);
    if (unlisted.length > 0) await insertApps(env, unlisted);
    return [];
  } catch (error) {
    log("background_work_failed", { work: "sweep", cause: describeError(error) });
    return unlisted.map(({ id }) => id);
  }
}
