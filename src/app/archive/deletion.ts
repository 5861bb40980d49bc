import { Archives } from "../../store/archives.ts";
import { openArchive } from "../../store/keys.ts";
import { purgeDecisions } from "../../store/people/decisions.ts";
import { oldestEvents, purgeEvents, purgeOrphanedAttempts } from "../../store/purge-events.ts";
import type { AppInstance } from "../instance.ts";
import { forgetApp, markAppDeleted } from "./registry/apps.ts";

/** The databases in which the deleted app with this number may still have rows. */
export function databasesToClear({ env, state }: AppInstance, number: number): string[] {
  const address = state.deletedApps.get(String(number));
  return address ? [...new Set(new Archives(env, address).all.map(({ db }) => db.name))] : [];
}

/** One bounded step of purging a deleted app from a database, and after the last from the list of apps. */
export async function clearDatabaseStep(instance: AppInstance, number: number, database: string): Promise<void> {
  const archive = openArchive(instance.env, { number, database });
  const events = await oldestEvents(archive);
  if (events.length > 0) return purgeEvents(archive, events);
  if ((await purgeDecisions(archive, Number.POSITIVE_INFINITY)).left) return;
  await purgeOrphanedAttempts(archive);
  const left = databasesToClear(instance, number).filter((name) => name !== database);
  if (left.length === 0) await forgetApp(instance.env, number);
  const { deletedApps } = instance.state;
  const segments = left.map((name) => ({ database: name, firstSeq: 0, since: 0 }));
  if (left[0] === undefined) deletedApps.delete(String(number));
  else deletedApps.set(String(number), { number, database: left[0], segments });
}

/** Repeats what the request to delete may have failed to do. */
export async function unlistDeletedApps({ env, state }: AppInstance): Promise<void> {
  for (const { number } of state.deletedApps.values()) await markAppDeleted(env, number);
}
