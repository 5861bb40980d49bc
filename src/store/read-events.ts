import { eq, getTableColumns, type SQL, sql } from "drizzle-orm";
import type { EventAttempt, StoredEvent } from "../model/delivery/stored-event.ts";
import { MAX_SEQ, type Segment } from "./keys.ts";
import { attempts, events } from "./schema.ts";

export function seqColumn({ key }: Segment): SQL<number> {
  return sql<number>`${events.key} - ${key(0)}`;
}

/** The row ids for these `seq` values, as a list for `IN`. */
export function keysOf({ key }: Segment, seqs: readonly number[]): SQL {
  return sql`(SELECT ${key(0)} + value FROM json_each(${JSON.stringify(seqs)}))`;
}

/** In `seq` order. */
export async function readEvents(segment: Segment, seqs: readonly number[]): Promise<StoredEvent[]> {
  const possible = seqs.filter((seq) => seq <= MAX_SEQ);
  if (possible.length === 0) return [];
  const { key: _key, tags: _tags, bytes: _bytes, ...columns } = getTableColumns(events);
  return segment.db.query((orm) =>
    orm
      .select({ seq: seqColumn(segment), ...columns })
      .from(events)
      .where(sql`${events.key} IN ${keysOf(segment, possible)}`)
      .orderBy(events.key),
  );
}

export async function readAttempts({ db, key }: Segment, seq: number): Promise<EventAttempt[]> {
  const { eventKey, ...columns } = getTableColumns(attempts);
  const rows = await db.query((orm) =>
    orm
      .select(columns)
      .from(attempts)
      .where(eq(eventKey, key(seq))),
  );
  return rows.map((row) => ({ ...row, seq }));
}
