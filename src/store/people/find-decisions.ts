/** Pages through an app's decisions, newest first. A page looks at a bounded number of rows. */
import { type SQL, sql } from "drizzle-orm";
import type { DecisionFilter } from "../../model/admin/decision-views.ts";
import { MAX_PAGE_BYTES } from "../../model/limits.ts";
import type { Decision } from "../../model/people/decision.ts";
import type { People } from "../../model/people/names.ts";
import type { Segment, SeqRange } from "../keys.ts";
import type { Segments } from "../segments.ts";
import { readDecisions, within } from "./decisions.ts";
import { decisionKeysOf } from "./matching.ts";

/** Only people and requests have an index, because each one is a written row for every refusal. */
const MAX_ROWS_LOOKED_AT = 10_000;
/** `at` is a Worker's time, so it rises with `seq` only to within this. */
const CLOCK_SKEW_MS = 120_000;
/** What a listed decision has beside its steps and the texts that its caller chose. */
const ENVELOPE_BYTES = 400;

export interface DecisionSearch extends Pick<DecisionFilter, "outcome" | "type" | "handler" | "rule" | "request_id"> {
  people?: People;
  sinceMs?: number;
  untilMs?: number;
  /** The highest `seq` to give. */
  last: number;
  limit: number;
}

export interface DecisionPage {
  decisions: Decision[];
  /** The `seq` at which the next page starts, or `null` at the end. */
  next: number | null;
}

async function seqOf({ db, key }: Segment, keyQuery: SQL): Promise<number | undefined> {
  const [row] = await db.query((orm) => orm.all<{ seq: number | null }>(sql`SELECT (${keyQuery}) - ${key(0)} AS seq`));
  return row?.seq ?? undefined;
}

/** Bisects for a `seq` that has a decision before `timeMs` just below it, and none such at it. */
async function seqAt(segment: Segment, timeMs: number): Promise<number> {
  const { key, first, last } = segment;
  const middle = sql.raw("(low + (high - low) / 2)");
  const early = sql`(SELECT at < ${timeMs} FROM decisions WHERE key BETWEEN ${middle} AND ${key(last)} ORDER BY key LIMIT 1)`;
  const bisection = sql`
    WITH RECURSIVE bisect (low, high) AS (
      SELECT ${key(first)}, coalesce((SELECT max(key) + 1 FROM decisions WHERE ${within(segment)}), ${key(first)})
      UNION ALL
      SELECT iif(${early}, ${middle} + 1, low), iif(${early}, high, ${middle}) FROM bisect WHERE low < high)
    SELECT max(low) FROM bisect`;
  return (await seqOf(segment, bisection)) ?? first;
}

async function rangeOf(segment: Segment, { sinceMs, untilMs, last }: DecisionSearch): Promise<SeqRange> {
  const end = untilMs === undefined ? segment.last : (await seqAt(segment, untilMs + CLOCK_SKEW_MS)) - 1;
  const first = sinceMs === undefined ? segment.first : await seqAt(segment, sinceMs - CLOCK_SKEW_MS);
  return { first, last: Math.min(last, end) };
}

function conditionsOf({ outcome, type, handler, rule, request_id, sinceMs, untilMs }: DecisionSearch): SQL[] {
  return [
    outcome && sql` AND outcome = ${outcome}`,
    type && sql` AND type = ${type}`,
    // Quotes inside a step's texts are escaped, so this can only match its key.
    handler && sql` AND instr(steps, ${`"handler":"${handler}"`})`,
    rule && sql` AND instr(steps, ${`"rule":"${rule}"`})`,
    request_id && sql` AND +request_id = ${request_id}`,
    sinceMs !== undefined && sql` AND at >= ${sinceMs}`,
    untilMs !== undefined && sql` AND at < ${untilMs}`,
  ].filter((condition) => typeof condition === "object");
}

/** The keys to look at, highest first. */
function candidates(segment: Segment, { people, request_id }: DecisionSearch, range: SeqRange): SQL {
  if (people) return sql`${sql.join(decisionKeysOf(segment, people, range), sql` UNION `)} ORDER BY 1 DESC`;
  const ofRequest = request_id === undefined ? sql`` : sql`request_id = ${request_id} AND`;
  return sql`SELECT key FROM decisions WHERE ${ofRequest} ${within(segment, range)} ORDER BY key DESC`;
}

async function findIn(
  segment: Segment,
  search: DecisionSearch,
  maxBytes: number,
): Promise<DecisionPage & { bytes: number }> {
  const range = await rangeOf(segment, search);
  if (range.first > range.last) return { decisions: [], next: null, bytes: 0 };
  const conditions = conditionsOf(search);
  const beyond = sql`${candidates(segment, search, range)} LIMIT 1 OFFSET ${MAX_ROWS_LOOKED_AT}`;
  const horizon = conditions.length > 0 ? await seqOf(segment, beyond) : undefined;
  if (horizon !== undefined) range.first = horizon + 1;

  const indexed = search.people !== undefined || search.request_id !== undefined;
  const among = indexed ? sql`key IN (${candidates(segment, search, range)})` : within(segment, range);
  const texts = sql.raw(
    "steps || coalesce(subject_id, actor_id, '') || coalesce(email, '') || coalesce(request_id, '')",
  );
  const query = sql`
    SELECT key - ${segment.key(0)} AS seq, length(CAST(${texts} AS BLOB)) AS bytes FROM decisions
    WHERE ${among}${sql.join(conditions)} ORDER BY key DESC LIMIT ${search.limit + 1}`;
  const matches = await segment.db.query((orm) => orm.all<{ seq: number; bytes: number }>(query));
  const seqs: number[] = [];
  let bytes = 0;
  for (const match of matches.slice(0, search.limit)) {
    bytes += match.bytes + ENVELOPE_BYTES;
    if (bytes > maxBytes) break;
    seqs.push(match.seq);
  }
  return { decisions: await readDecisions(segment, seqs), next: matches[seqs.length]?.seq ?? horizon ?? null, bytes };
}

export async function findDecisions(segments: Segments, search: DecisionSearch): Promise<DecisionPage> {
  const { last, sinceMs, limit } = search;
  // `untilMs` rules out no database: a decision that waited for room is in one that was moved to later.
  const bounds = { last, sinceMs: sinceMs && sinceMs - CLOCK_SKEW_MS, descending: true };
  const decisions: Decision[] = [];
  let room = MAX_PAGE_BYTES;
  for (const segment of segments.within(bounds)) {
    if (decisions.length === limit) return { decisions, next: segment.last };
    const page = await findIn(segment, { ...search, limit: limit - decisions.length }, room);
    decisions.push(...page.decisions);
    if (page.next !== null) return { decisions, next: page.next };
    room -= page.bytes;
  }
  return { decisions, next: null };
}
