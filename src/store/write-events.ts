import { type SQL, sql } from "drizzle-orm";
import { type EventAttempt, type EventState, FLAGS, type StoredEvent } from "../model/delivery/stored-event.ts";
import { byteLength } from "../model/values/bytes.ts";
import { chunksOf, jsonChunks, rowsOf } from "./database.ts";
import type { Segment } from "./keys.ts";
import { selectWritten, type Written } from "./survey.ts";
import { addTags, dropStaleTags, SEALED_TAG, type Tagged, tagColumn, tagsOf } from "./tags.ts";

export type ChangedEvent = EventState & Tagged;

export interface ArchiveBatch {
  added: StoredEvent[];
  changed: ChangedEvent[];
  attempts: EventAttempt[];
}

const REPLACED = ["revision", "tags", "deliveries", "actor_id", "ordering_key", "bytes", "sealed", "context", "flags"];
/** The subject of an event that names no user is known only here, so the object's copy must not clear it. */
const REPLACE_ROW = sql.raw(`${REPLACED.map((column) => `${column} = excluded.${column}`).join(", ")},
  payload = excluded.payload,
  subject_id = iif(excluded.flags & ${FLAGS.erased}, NULL, coalesce(excluded.subject_id, subject_id))`);
const IS_NO_OLDER = "excluded.revision >= revision AND excluded.flags & flags = flags";
const IS_NEWER = `${IS_NO_OLDER} AND (excluded.revision > revision OR excluded.flags > flags)`;

/** `value ->> from` up to `value ->> to`. */
function fields(from: number, to: number): SQL {
  return sql.raw(Array.from({ length: to - from + 1 }, (_, index) => `value ->> ${from + index}`).join(", "));
}

interface NewRow {
  /** A JSON array of the payload's size and the other columns. */
  columns: string;
  payload: string;
  payloadBytes: number;
}

function toNewRow(event: StoredEvent & Tagged): NewRow {
  const { seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, sealed, context, payload } = event;
  const payloadBytes = byteLength(payload);
  const state = [revision, tagColumn(tagsOf(event)), event.deliveries];
  const head = [id, type, acceptedAt, subjectId, actorId, orderingKey, payloadBytes + byteLength(context)];
  return {
    columns: JSON.stringify([payloadBytes, seq, ...state, ...head, sealed, context, event.flags]),
    payload,
    payloadBytes,
  };
}

/** Payloads go end to end in a parameter of their own. Inside the JSON they would be escaped, and parsed twice. */
function insertEvents({ key }: Segment, events: (StoredEvent & Tagged)[], replaceIf: string): SQL[] {
  const mostBytesOf = ({ columns, payloadBytes }: NewRow): number => columns.length * 3 + payloadBytes;
  return chunksOf(events.map(toNewRow), mostBytesOf).map((chunk) => {
    let payloads = "";
    let start = 1;
    const rows: string[] = [];
    for (const { columns, payload, payloadBytes } of chunk) {
      rows.push(`[${start},${columns.slice(1)}`);
      payloads += payload;
      start += payloadBytes;
    }
    return sql`
      INSERT INTO events (key, revision, tags, deliveries, id, type, accepted_at, subject_id, actor_id, ordering_key,
                          bytes, sealed, context, flags, payload)
      SELECT ${key(0)} + (value ->> 2), ${fields(3, 15)},
             CAST(substr(CAST(${payloads} AS BLOB), ${fields(0, 1)}) AS TEXT)
      FROM json_each(${`[${rows.join(",")}]`}) WHERE true
      ON CONFLICT (key) DO UPDATE SET ${REPLACE_ROW} WHERE ${sql.raw(replaceIf)}`;
  });
}

/**
 * The tag that marks a sealed value follows the row, not the object's copy. A secret expires in the object first, and
 * the walks that wipe or re-encrypt it in D1 find the row only by that tag.
 */
function updateEvents({ key }: Segment, events: ChangedEvent[]): SQL[] {
  const otherTags = (event: ChangedEvent): string => tagColumn(tagsOf({ ...event, hasSecrets: false }));
  const rows = events.map((event) => [event.seq, event.revision, otherTags(event), event.deliveries]);
  const tags = sql`(value ->> 2) || iif(sealed IS NULL, '', ${`${SEALED_TAG} `})`;
  return jsonChunks(rows).map(
    (chunk) => sql`
      UPDATE events SET (revision, tags, deliveries) = (value ->> 1, ${tags}, value ->> 3)
      FROM json_each(${chunk}) WHERE events.key = ${key(0)} + (value ->> 0) AND revision < value ->> 1`,
  );
}

function insertAttempts({ key }: Segment, attempts: EventAttempt[]): SQL[] {
  const rows = attempts.map((attempt) => {
    const { seq, handler, number, trigger, startedAt, durationMs, statusCode, error, responseBody } = attempt;
    return [seq, handler, number, trigger, startedAt, durationMs, statusCode, error, responseBody];
  });
  return jsonChunks(rows).map(
    (chunk) => sql`
      INSERT OR IGNORE INTO attempts (event_key, handler, number, "trigger", started_at, duration_ms, status_code,
                                      error, response_body)
      SELECT ${key(0)} + (value ->> 0), ${fields(1, 8)} FROM json_each(${chunk})`,
  );
}

export function withTagFields(event: StoredEvent): StoredEvent & Tagged {
  return { ...event, hasSecrets: event.sealed !== null };
}

/**
 * One transaction, and safe to repeat: a write whose answer was lost is simply made again. `restored` says that the
 * database lacked the `earlier` write.
 */
export async function writeEvents(
  segment: Segment,
  { added, changed, attempts }: ArchiveBatch,
  earlier?: Written,
): Promise<{ restored: boolean }> {
  const tagged = added.map(withTagFields);
  const [found] = await segment.db.batch([
    ...(earlier ? [selectWritten(segment, earlier)] : []),
    ...insertEvents(segment, tagged, IS_NEWER),
    ...updateEvents(segment, changed),
    ...insertAttempts(segment, attempts),
    ...addTags(segment, [...tagged, ...changed]),
    ...dropStaleTags(segment, changed),
  ]);
  return { restored: earlier !== undefined && rowsOf(found).length === 0 };
}

/** Replaces events whole, with their tags. One that D1 has at a later revision, or with a further flag, stays. */
export async function rewriteEvents(segment: Segment, events: readonly StoredEvent[]): Promise<void> {
  const tagged = events.map(withTagFields);
  await segment.db.batch([
    ...insertEvents(segment, tagged, IS_NO_OLDER),
    ...addTags(segment, tagged),
    ...dropStaleTags(segment, tagged),
  ]);
}
