import { type SQL, sql } from "drizzle-orm";
import type { Env } from "../platform/env.ts";
import { Database, type Patience } from "./database.ts";

const SEQ_BITS = 42;
/** A row id is a signed 64-bit integer. */
export const MAX_APP_NUMBER = 2 ** (63 - SEQ_BITS) - 1;
export const MAX_SEQ = 2 ** SEQ_BITS - 1;

/** Inclusive bounds on `seq`. */
export interface SeqRange {
  first: number;
  last: number;
}

/** A segment is a stretch of one app's events in one database, given as a range of `seq`. The app's row ids there start at `number << 42`. */
export interface Segment extends SeqRange {
  db: Database;
  /** The row id for a `seq`, as digits: a bound number is a double, which cannot hold it. */
  key(seq: number): SQL;
}

export function openSegment(
  env: Env,
  { database, number, ...patience }: { database: string; number: number } & Patience,
  { first, last }: SeqRange = { first: 0, last: MAX_SEQ },
): Segment {
  const base = BigInt(number) << BigInt(SEQ_BITS);
  return { db: new Database(env, database, patience), key: (seq) => sql.raw(String(base + BigInt(seq))), first, last };
}

/** The condition that a row id is within the range, and within the segment. */
export function keyWithin(segment: Segment, { first, last }: SeqRange = segment): SQL {
  return sql`key BETWEEN ${segment.key(Math.max(first, segment.first))} AND ${segment.key(Math.min(last, segment.last))}`;
}

/** The smallest range that holds them all. */
export function rangeAround(seqs: readonly number[], range?: SeqRange): SeqRange {
  const all = range ? [...seqs, range.first, range.last] : seqs;
  return { first: Math.min(...all), last: Math.max(...all) };
}
