/** Purges old events and deleted apps from D1, one bounded step a call. Call these with `archiveLock` held. */
import { DAY_MS } from "../../model/limits.ts";
import { openArchive } from "../../store/keys.ts";
import { oldestEvents, purgeEvents, purgeOrphanedAttempts } from "../../store/purge-events.ts";
import { forgetApp, markAppDeleted } from "../../store/registry.ts";
import type { AppInstance } from "../instance.ts";

/** Gives the `seq` at which the next step starts, or `undefined` when only younger events are left. */
export async function purgeStep(instance: AppInstance, firstSeq: number): Promise<number | undefined> {
  const oldest = await oldestEvents(instance.archive, firstSeq);
  const keptSince = Date.now() - instance.state.config.current.settings.retention_days * DAY_MS;
  const expired = oldest.filter(({ acceptedAt }) => acceptedAt < keptSince);
  // The object holds an event for as long as anything is owed for it.
  const held = instance.backlog.held.states(expired.map(({ seq }) => seq));
  await purgeEvents(
    instance.archive,
    expired.filter(({ seq }) => !held.has(seq)),
  );
  const last = expired.at(-1);
  return last && expired.length === oldest.length ? last.seq + 1 : undefined;
}

/** True if there was a deleted app to work on. */
export async function purgeDeletedAppStep(instance: AppInstance): Promise<boolean> {
  const [address] = instance.state.deletedApps.values();
  if (!address) return false;
  await markAppDeleted(instance.env, address.number);
  const archive = openArchive(instance.env, address);
  const events = await oldestEvents(archive, 0);
  await purgeEvents(archive, events);
  if (events.length > 0) return true;
  await purgeOrphanedAttempts(archive);
  await forgetApp(instance.env, address.number);
  instance.state.deletedApps.delete(String(address.number));
  return true;
}
