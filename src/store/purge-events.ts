import { between, sql } from "drizzle-orm";
import { type Archive, keyWithin, type SeqRange } from "./keys.ts";
import { keysOf, seqColumn } from "./read-events.ts";
import { attempts, events } from "./schema.ts";
import { dropStaleTags, type Tagged } from "./tags.ts";

export const PURGE_STEP_EVENTS = 200;

export type Purgeable = Tagged & { acceptedAt: number };

/** One step's worth of the oldest events in the range. */
export function oldestEvents(archive: Archive, range: SeqRange = archive): Promise<Purgeable[]> {
  const { type, deliveries, acceptedAt } = events;
  const hasSecrets = sql`${events.sealed} IS NOT NULL`.mapWith(Boolean);
  return archive.db.query((orm) =>
    orm
      .select({ seq: seqColumn(archive), type, deliveries, acceptedAt, hasSecrets })
      .from(events)
      .where(keyWithin(archive, range))
      .orderBy(events.key)
      .limit(PURGE_STEP_EVENTS),
  );
}

export async function purgeEvents(archive: Archive, expired: readonly Tagged[]): Promise<void> {
  if (expired.length === 0) return;
  const seqs = expired.map(({ seq }) => seq);
  const keys = keysOf(archive, seqs);
  await archive.db.batch([
    sql`DELETE FROM ${attempts} WHERE event_key IN ${keys}`,
    sql`DELETE FROM ${events} WHERE key IN ${keys}`,
    ...dropStaleTags(archive, expired),
  ]);
}

/** Release 1 could write an attempt just ahead of its event, which never followed if the app was deleted in between. */
export async function purgeOrphanedAttempts({ db, key, first, last }: Archive): Promise<void> {
  await db.query((orm) => orm.delete(attempts).where(between(attempts.eventKey, key(first), key(last))));
}
