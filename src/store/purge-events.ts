import { between, sql } from "drizzle-orm";
import { keyWithin, type Segment, type SeqRange } from "./keys.ts";
import { keysOf, seqColumn } from "./read-events.ts";
import { attempts, events } from "./schema.ts";
import { dropStaleTags, type Tagged } from "./tags.ts";

export const PURGE_STEP_EVENTS = 100;

export type Purgeable = Tagged & { acceptedAt: number };

/** One step's worth of the oldest events in the range. */
export function oldestEvents(segment: Segment, range: SeqRange = segment): Promise<Purgeable[]> {
  const { type, deliveries, acceptedAt } = events;
  const hasSecrets = sql`${events.sealed} IS NOT NULL`.mapWith(Boolean);
  return segment.db.query((orm) =>
    orm
      .select({ seq: seqColumn(segment), type, deliveries, acceptedAt, hasSecrets })
      .from(events)
      .where(keyWithin(segment, range))
      .orderBy(events.key)
      .limit(PURGE_STEP_EVENTS),
  );
}

export async function purgeEvents(segment: Segment, expired: readonly Tagged[]): Promise<void> {
  if (expired.length === 0) return;
  const seqs = expired.map(({ seq }) => seq);
  const keys = keysOf(segment, seqs);
  await segment.db.batch([
    sql`DELETE FROM ${attempts} WHERE event_key IN ${keys}`,
    sql`DELETE FROM ${events} WHERE key IN ${keys}`,
    ...dropStaleTags(segment, expired),
  ]);
}

/** Release 1 could write an attempt just ahead of its event, which never followed if the app was deleted in between. */
export async function purgeOrphanedAttempts({ db, key, first, last }: Segment): Promise<void> {
  await db.query((orm) => orm.delete(attempts).where(between(attempts.eventKey, key(first), key(last))));
}
