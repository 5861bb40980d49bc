import { sql } from "drizzle-orm";
import type { EventAttempt } from "../../model/delivery/stored-event.ts";
import { jsonChunks } from "../database.ts";
import type { Segment } from "../keys.ts";

type AttemptKey = Pick<EventAttempt, "seq" | "handler" | "number">;
export type AttemptOutcome = Omit<EventAttempt, "responseBody" | "trigger">;

/** These attempts, without their answers. */
export async function readLastAttempts({ db, key }: Segment, wanted: readonly AttemptKey[]): Promise<AttemptOutcome[]> {
  const results = await db.batch(
    jsonChunks(wanted.map(({ seq, handler, number }) => [seq, handler, number])).map(
      (chunk) => sql`
        SELECT value ->> 0 AS seq, handler, number, started_at AS startedAt, duration_ms AS durationMs,
               status_code AS statusCode, error
        FROM json_each(${chunk}) CROSS JOIN attempts
        ON event_key = ${key(0)} + (value ->> 0) AND handler = value ->> 1 AND number = value ->> 2`,
    ),
  );
  return results.flatMap(({ results: rows }) => rows as AttemptOutcome[]);
}
