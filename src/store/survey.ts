/** What the cron asks of one segment, in one request whose cost does not grow with what is stored. */
import { type SQL, sql } from "drizzle-orm";
import { rowsOf } from "./database.ts";
import { keyWithin, type Segment, type SeqRange } from "./keys.ts";
import { selectFirstMatch } from "./match-events.ts";

/** An event's state that a database has confirmed. If it lacks it later, it was restored to an earlier time. */
export interface Written {
  seq: number;
  revision: number;
  acceptedAt: number;
}

export interface Survey {
  oldestSeq: number | null;
  /** When the oldest event that a purge would look at was accepted. */
  unpurgedSince: number | null;
  decisionsSince: number | null;
  oldestSealedSeq: number | null;
  sealedSince: number | null;
  oldestPendingSeq: number | null;
  newestPendingSeq: number | null;
  restored: boolean;
}

export function selectWritten({ key }: Segment, { seq, revision }: Written): SQL {
  return sql`SELECT 1 FROM events WHERE key = ${key(seq)} AND revision >= ${revision}`;
}

export async function readSurvey(
  segment: Segment,
  { unpurged, confirmed, earlier }: { unpurged: SeqRange; confirmed: SeqRange; earlier?: Written },
): Promise<Survey> {
  const base = segment.key(0);
  const oldestIn = (range: SeqRange): SQL => sql`WHERE ${keyWithin(segment, range)} ORDER BY key LIMIT 1`;
  const [result] = await segment.db.batch([
    sql`
      SELECT (SELECT key - ${base} FROM events ${oldestIn(segment)}) AS oldestSeq,
             (SELECT accepted_at FROM events ${oldestIn(unpurged)}) AS unpurgedSince,
             (SELECT at FROM decisions ${oldestIn(segment)}) AS decisionsSince,
             oldestSealedSeq,
             (SELECT accepted_at FROM events WHERE key = ${base} + oldestSealedSeq) AS sealedSince,
             (${selectFirstMatch(segment, { status: "pending" }, confirmed)}) AS oldestPendingSeq,
             (${selectFirstMatch(segment, { status: "pending", descending: true }, confirmed)}) AS newestPendingSeq,
             ${earlier ? sql`NOT EXISTS (${selectWritten(segment, earlier)})` : sql`0`} AS restored
      FROM (SELECT (${selectFirstMatch(segment, { hasSecrets: true })}) AS oldestSealedSeq LIMIT 1)`,
  ]);
  const survey = rowsOf<Survey>(result)[0] as Survey;
  return { ...survey, restored: Boolean(survey.restored) };
}
