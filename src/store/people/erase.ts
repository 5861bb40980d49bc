/** The writes of an erasure in one database. Each is safe to repeat. */
import { sql } from "drizzle-orm";
import { FLAGS, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { type ErasedEvent, REDIRECT_ERROR } from "../../model/people/erase.ts";
import { TYPES_ABOUT_THINGS } from "../../model/people/event-kinds.ts";
import type { People } from "../../model/people/names.ts";
import { jsonChunks } from "../database.ts";
import type { Segment } from "../keys.ts";
import { rewriteEvents } from "../write-events.ts";
import { within } from "./decisions.ts";
import { decisionKeysOf, listOf } from "./matching.ts";

const STEP_DECISIONS = 500;

/** The answers go first: should the second write fail, the events are found again. */
export async function writeErased(segment: Segment, erased: readonly ErasedEvent[]): Promise<void> {
  await segment.db.batch(
    jsonChunks(erased.map(({ event, traces }) => [event.seq, traces])).map(
      (chunk) => sql`
        UPDATE attempts
        SET response_body = NULL, error = iif(status_code BETWEEN 300 AND 399, ${REDIRECT_ERROR}, error)
        WHERE (event_key, handler, number) IN (
          SELECT event_key, handler, number
          FROM json_each(${chunk}) erased CROSS JOIN attempts ON event_key = ${segment.key(0)} + (erased.value ->> 0)
          WHERE EXISTS (
            SELECT 1 FROM json_each(erased.value, '$[1]') trace
            WHERE instr(coalesce(response_body, '') || coalesce(error, ''), trace.value)))`,
    ),
  );
  await rewriteEvents(
    segment,
    erased.map(({ event }) => event),
  );
  // A rewrite clears the subject only of an event that it empties.
  const unnamed = erased.filter(({ event }) => event.subjectId === null && !(event.flags & FLAGS.erased));
  await writeSubjects(
    segment,
    unnamed.map(({ event }) => event),
  );
}

/** One bounded step, by the rule of `decisionWithout`. */
export async function eraseDecisions(segment: Segment, person: People): Promise<{ erased: number; more: boolean }> {
  const [ofSubject, , ofAddress] = decisionKeysOf(segment, person);
  const acted = sql`
    SELECT key FROM decisions INDEXED BY decisions_actor WHERE actor_id IN ${listOf(person.actors)} AND ${within(segment)}`;
  const onNobody = sql`subject_id IS NULL AND email IS NULL AND type NOT IN ${listOf(TYPES_ABOUT_THINGS)}`;
  const theirs = [ofSubject, ofAddress, sql`${acted} AND ${onNobody}`];
  const results = await segment.db.batch([
    ...theirs.map((keys) => sql`DELETE FROM decisions WHERE key IN (${keys} LIMIT ${STEP_DECISIONS}) RETURNING 1`),
    sql`
      UPDATE decisions SET actor_id = NULL, ip_address = NULL
      WHERE key IN (${acted} AND NOT (${onNobody}) LIMIT ${STEP_DECISIONS}) RETURNING 1`,
  ]);
  const counts = results.map(({ results: rows }) => rows.length);
  const erased = counts.slice(0, theirs.length).reduce((total, count) => total + count, 0);
  return { erased, more: counts.includes(STEP_DECISIONS) };
}

/** Changes the name under which events are found. */
export async function writeSubjects(
  { db, key }: Segment,
  events: readonly Pick<StoredEvent, "seq" | "subjectId">[],
): Promise<void> {
  await db.batch(
    jsonChunks(events.map(({ seq, subjectId }) => [seq, subjectId])).map(
      (chunk) => sql`
        UPDATE events SET subject_id = value ->> 1
        FROM json_each(${chunk}) WHERE events.key = ${key(0)} + (value ->> 0)`,
    ),
  );
}
