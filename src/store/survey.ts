/** What the cron asks of one archive, in one request whose cost does not grow with what is stored. */
import { type SQL, sql } from "drizzle-orm";
import { rowsOf } from "./database.ts";
import { type Archive, keyWithin, type SeqRange } from "./keys.ts";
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

export function selectWritten({ key }: Archive, { seq, revision }: Written): SQL {
  return sql`SELECT 1 FROM events WHERE key = ${key(seq)} AND revision >= ${revision}`;
}

export async function surveyArchive(
  archive: Archive,
  { unpurged, confirmed, earlier }: { unpurged: SeqRange; confirmed: SeqRange; earlier?: Written },
): Promise<Survey> {
  const base = archive.key(0);
  const oldestIn = (range: SeqRange): SQL => sql`WHERE ${keyWithin(archive, range)} ORDER BY key LIMIT 1`;
  const [result] = await archive.db.batch([
    sql`
      SELECT (SELECT key - ${base} FROM events ${oldestIn(archive)}) AS oldestSeq,
             (SELECT accepted_at FROM events ${oldestIn(unpurged)}) AS unpurgedSince,
             (SELECT at FROM decisions ${oldestIn(archive)}) AS decisionsSince,
             oldestSealedSeq,
             (SELECT accepted_at FROM events WHERE key = ${base} + oldestSealedSeq) AS sealedSince,
             (${selectFirstMatch(archive, { status: "pending" }, confirmed)}) AS oldestPendingSeq,
             (${selectFirstMatch(archive, { status: "pending", descending: true }, confirmed)}) AS newestPendingSeq,
             ${earlier ? sql`NOT EXISTS (${selectWritten(archive, earlier)})` : sql`0`} AS restored
      FROM (SELECT (${selectFirstMatch(archive, { hasSecrets: true })}) AS oldestSealedSeq LIMIT 1)`,
  ]);
  const survey = rowsOf<Survey>(result)[0] as Survey;
  return { ...survey, restored: Boolean(survey.restored) };
}
