/** Writes, reads and purges decisions in one database. */
import { getTableColumns, type SQL, sql } from "drizzle-orm";
import { foldAddress } from "../../model/people/addresses.ts";
import type { Decision } from "../../model/people/decision.ts";
import { jsonChunks } from "../database.ts";
import { MAX_SEQ, type Segment, type SeqRange } from "../keys.ts";
import { keysOf } from "../read-events.ts";
import { decisions } from "./schema.ts";

const PURGE_STEP = sql.raw("500");

export function within(segment: Segment, { first, last }: SeqRange = segment): SQL {
  return sql`key BETWEEN ${segment.key(first)} AND ${segment.key(last)}`;
}

/** Safe to repeat. */
export function insertDecisions({ key }: Segment, written: readonly Decision[]): SQL[] {
  const rows = written.map((decision) => ({ ...decision, address: decision.email && foldAddress(decision.email) }));
  const { key: _key, ...columns } = getTableColumns(decisions);
  const names = Object.values(columns).map(({ name }) => name);
  const values = Object.keys(columns).map((field) => `value ->> '${field}'`);
  return jsonChunks(rows).map(
    (chunk) => sql`
        INSERT OR IGNORE INTO decisions (key, ${sql.raw(names.join(", "))})
        SELECT ${key(0)} + (value ->> 'seq'), ${sql.raw(values.join(", "))} FROM json_each(${chunk})`,
  );
}

/** Newest first. */
export async function readDecisions(segment: Segment, seqs: readonly number[]): Promise<Decision[]> {
  const possible = seqs.filter((seq) => seq <= MAX_SEQ);
  if (possible.length === 0) return [];
  const { key, address: _address, ...columns } = getTableColumns(decisions);
  return segment.db.query((orm) =>
    orm
      .select({ seq: sql<number>`${key} - ${segment.key(0)}`, ...columns })
      .from(decisions)
      .where(sql`${key} IN ${keysOf(segment, possible)}`)
      .orderBy(sql`${key} DESC`),
  );
}

/** One bounded step. `more` if another would purge more, and `left` if the segment has any decision afterwards. */
export async function purgeDecisions(segment: Segment, beforeMs: number): Promise<{ more: boolean; left: boolean }> {
  const before = Math.min(beforeMs, Number.MAX_SAFE_INTEGER);
  const oldest = sql`FROM decisions WHERE ${within(segment)} ORDER BY key`;
  const [, next] = await segment.db.batch([
    sql`DELETE FROM decisions WHERE key IN (SELECT key ${oldest} LIMIT ${PURGE_STEP}) AND at < ${before}`,
    sql`SELECT at ${oldest} LIMIT 1`,
  ]);
  const [first] = (next as D1Result<{ at: number }>).results;
  return { more: first !== undefined && first.at < before, left: first !== undefined };
}
