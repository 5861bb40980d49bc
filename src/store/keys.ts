import { type SQL, sql } from "drizzle-orm";
import type { Env } from "../platform/env.ts";
import { Database } from "./database.ts";

const SEQ_BITS = 42;
/** A row id is a signed 64-bit integer. */
export const MAX_APP_NUMBER = 2 ** (63 - SEQ_BITS) - 1;
export const MAX_SEQ = 2 ** SEQ_BITS - 1;

/** Inclusive bounds on `seq`. */
export interface SeqRange {
  first: number;
  last: number;
}

/** A range of one app's `seq` in one database. The app's row ids there start at `number << 42`. */
export interface Archive extends SeqRange {
  db: Database;
  /** The row id for a `seq`, as digits: a bound number is a double, which cannot hold it. */
  key(seq: number): SQL;
}

export function openArchive(
  env: Env,
  { database, number, timeoutMs }: { database: string; number: number; timeoutMs?: number },
  { first, last }: SeqRange = { first: 0, last: MAX_SEQ },
): Archive {
  const base = BigInt(number) << BigInt(SEQ_BITS);
  return { db: new Database(env, database, timeoutMs), key: (seq) => sql.raw(String(base + BigInt(seq))), first, last };
}

/** The condition that a row id is within the range, and within the archive. */
export function keyWithin(archive: Archive, { first, last }: SeqRange = archive): SQL {
  return sql`key BETWEEN ${archive.key(Math.max(first, archive.first))} AND ${archive.key(Math.min(last, archive.last))}`;
}

/** The smallest range that holds them all. */
export function rangeAround(seqs: readonly number[], range?: SeqRange): SeqRange {
  const all = range ? [...seqs, range.first, range.last] : seqs;
  return { first: Math.min(...all), last: Math.max(...all) };
}
