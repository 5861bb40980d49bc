import { eq, getTableColumns, type SQL, sql } from "drizzle-orm";
import type { EventAttempt, StoredEvent } from "../model/delivery/stored-event.ts";
import { type Archive, MAX_SEQ } from "./keys.ts";
import { attempts, events } from "./schema.ts";

export function seqColumn({ key }: Archive): SQL<number> {
  return sql<number>`${events.key} - ${key(0)}`;
}

/** The row ids for these `seq` values, as a list for `IN`. */
export function keysOf({ key }: Archive, seqs: readonly number[]): SQL {
  return sql`(SELECT ${key(0)} + value FROM json_each(${JSON.stringify(seqs)}))`;
}

/** In `seq` order. */
export async function readEvents(archive: Archive, seqs: readonly number[]): Promise<StoredEvent[]> {
  const possible = seqs.filter((seq) => seq <= MAX_SEQ);
  if (possible.length === 0) return [];
  const { key: _key, tags: _tags, bytes: _bytes, ...columns } = getTableColumns(events);
  return archive.db.query((orm) =>
    orm
      .select({ seq: seqColumn(archive), ...columns })
      .from(events)
      .where(sql`${events.key} IN ${keysOf(archive, possible)}`)
      .orderBy(events.key),
  );
}

export async function readAttempts({ db, key }: Archive, seq: number): Promise<EventAttempt[]> {
  const { eventKey, ...columns } = getTableColumns(attempts);
  const rows = await db.query((orm) =>
    orm
      .select(columns)
      .from(attempts)
      .where(eq(eventKey, key(seq))),
  );
  return rows.map((row) => ({ ...row, seq }));
}
