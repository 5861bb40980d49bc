/** Finds which events of one segment match a search. Every query here reads rows in proportion to the page. */
import { type SQL, sql } from "drizzle-orm";
import type { StoredStatus } from "../model/delivery/stored-event.ts";
import { keyWithin, type Segment, type SeqRange } from "./keys.ts";
import type { Bounds, DatedSegment } from "./segments.ts";
import { BLOCK_SIZE, handlerTag, SEALED_TAG, statusTag, typeTag } from "./tags.ts";

/** Two filters can each match much and together nothing, so a page for both looks at only so much of the first. */
const MAX_BLOCKS_PER_PAGE = 250;
const MAX_USER_EVENTS_PER_PAGE = 2000;
const MAX_UNINDEXED_EVENTS_PER_PAGE = 10_000;

/** Matches the events whose subject is among `subjects`, or whose actor is among `actors`. */
export interface People {
  subjects: string[];
  actors: string[];
}

export interface EventSearch extends Bounds {
  status?: StoredStatus;
  type?: string;
  people?: People;
  requestId?: string;
  handler?: string;
  hasSecrets?: true;
  limit: number;
}

export interface Matches {
  /** Up to one more than the limit. `bytes` is about what the event takes in a list. */
  matches: { seq: number; bytes: number }[];
  /** The first `seq` that was not looked at, if the search stopped short of the range's end. */
  horizon?: number;
}

/** A search within one segment. */
interface Scan {
  segment: Segment;
  search: EventSearch;
  range: SeqRange;
  /** The likely rarest first, because the first one drives the search. */
  tags: string[];
  order: SQL;
}

const blockSize = sql.raw(String(BLOCK_SIZE));

function tagsWanted({ status, type, handler, hasSecrets }: EventSearch): string[] {
  const delivery = handler ? handlerTag(handler, status) : status && statusTag(status);
  const rare = status !== undefined && status !== "delivered";
  const tags = [hasSecrets && SEALED_TAG, rare && delivery, type && typeTag(type), !rare && delivery];
  return tags.filter((tag) => typeof tag === "string");
}

/** `accepted_at` never falls as `seq` rises, so bisection finds a time without an index. */
async function firstSeqAt(segment: Segment, timeMs: number): Promise<number> {
  const { db, key, first, last } = segment;
  const middle = sql.raw("(low + (high - low) / 2)");
  const early = sql`(
    SELECT accepted_at < ${timeMs} FROM events WHERE key BETWEEN ${middle} AND ${key(last)} ORDER BY key LIMIT 1)`;
  const [row] = await db.query((orm) =>
    orm.all<{ seq: number }>(sql`
      WITH RECURSIVE bisect (low, high) AS (
        SELECT ${key(first)}, coalesce((SELECT 1 + max(key) FROM events WHERE ${keyWithin(segment)}), ${key(first)})
        UNION ALL
        SELECT iif(${early}, ${middle} + 1, low), iif(${early}, high, ${middle}) FROM bisect WHERE low < high)
      SELECT max(low) - ${key(0)} AS seq FROM bisect`),
  );
  return row?.seq ?? first;
}

async function rangeOf(segment: DatedSegment, search: EventSearch): Promise<SeqRange> {
  const { first = segment.first, last = segment.last, sinceMs = 0, untilMs = Number.POSITIVE_INFINITY } = search;
  const cutsStart = sinceMs > segment.since;
  const cutsEnd = Number.isFinite(untilMs) && untilMs <= segment.until;
  return {
    first: Math.max(first, cutsStart ? await firstSeqAt(segment, sinceMs) : segment.first),
    last: Math.min(last, cutsEnd ? (await firstSeqAt(segment, untilMs)) - 1 : segment.last),
  };
}

function blocksWith({ segment: { key }, range: { first, last } }: Scan, tag: string): SQL {
  return sql`t.tag = ${tag} AND t.block BETWEEN ${key(first)} / ${blockSize} AND ${key(last)} / ${blockSize}`;
}

/** For each of the people's names, the part of its index that `ending` picks. Gives `columns` of those events. */
function eventsOfPeople(scan: Scan, { subjects, actors }: People, columns: SQL, ending: SQL): SQL {
  const ofRole = ([role, names]: [string, string[]]): SQL => {
    const ofName = (name: SQL | string | undefined): SQL => sql`
      FROM events INDEXED BY ${sql.raw(`events_${role}`)}
      WHERE ${sql.raw(`${role}_id`)} = ${name} AND ${keyWithin(scan.segment, scan.range)}${ending}`;
    if (names.length === 1) return sql`SELECT * FROM (SELECT ${columns} ${ofName(names[0])})`;
    return sql`
      SELECT ${columns} FROM (SELECT value AS name FROM json_each(${JSON.stringify(names)}) LIMIT -1)
      CROSS JOIN events ON key IN (SELECT key ${ofName(sql`name`)})`;
  };
  return sql.join(Object.entries({ subject: subjects, actor: actors }).map(ofRole), sql` UNION `);
}

/** Finds the first `seq` beyond what one page may look at. One indexed filter needs none: all it looks at is a match. */
function horizonQuery(scan: Scan): SQL | undefined {
  const { segment, search, range, tags, order } = scan;
  const { people, requestId, descending } = search;
  const filters = tags.length + Number(people !== undefined);
  if (filters < 2 && requestId === undefined) return undefined;
  const seq = sql`key - ${segment.key(0)} AS seq`;
  const beyond = (count: number): SQL => sql` ORDER BY key ${order} LIMIT 1 OFFSET ${count}`;
  if (people) {
    const share = Math.ceil(MAX_USER_EVENTS_PER_PAGE / Math.max(people.subjects.length, people.actors.length, 1));
    return sql`${eventsOfPeople(scan, people, seq, beyond(share))} ORDER BY seq ${order} LIMIT 1`;
  }
  const [driver] = tags;
  if (driver === undefined) {
    return sql`SELECT ${seq} FROM events WHERE ${keyWithin(segment, range)}${beyond(MAX_UNINDEXED_EVENTS_PER_PAGE)}`;
  }
  return sql`
    SELECT block * ${blockSize} + ${sql.raw(String(descending ? BLOCK_SIZE - 1 : 0))} - ${segment.key(0)} AS seq
    FROM event_tags t WHERE ${blocksWith(scan, driver)}
    ORDER BY block ${order} LIMIT 1 OFFSET ${MAX_BLOCKS_PER_PAGE}`;
}

function matchesQuery(scan: Scan): SQL {
  const { segment, search, range, tags, order } = scan;
  const { key } = segment;
  const limit = sql`LIMIT ${search.limit + 1}`;
  // A listed delivery can be a little longer than a stored one.
  const columns = sql`key - ${key(0)} AS seq, bytes + length(deliveries) * 5 / 4 AS bytes`;
  const conditions = sql.join(tags.map((tag) => sql` AND instr(tags, ${` ${tag} `})`));
  if (search.requestId !== undefined) {
    conditions.append(sql` AND CAST(context ->> '$.request_id' AS TEXT) = ${search.requestId}`);
  }
  const firstMatches = sql`${conditions} ORDER BY key ${order} ${limit}`;
  if (search.people) {
    return sql`${eventsOfPeople(scan, search.people, columns, firstMatches)} ORDER BY seq ${order} ${limit}`;
  }
  const [driver, ...others] = tags;
  if (!driver) return sql`SELECT ${columns} FROM events WHERE ${keyWithin(segment, range)}${firstMatches}`;
  const alsoInBlock = others.map(
    (tag) => sql` AND EXISTS (SELECT 1 FROM event_tags WHERE tag = ${tag} AND block = t.block)`,
  );
  return sql`
    SELECT ${columns} FROM event_tags t CROSS JOIN events
      ON key BETWEEN max(t.block * ${blockSize}, ${key(range.first)})
             AND min((t.block + 1) * ${blockSize} - 1, ${key(range.last)})
    WHERE ${blocksWith(scan, driver)}${sql.join(alsoInBlock)}${conditions}
    ORDER BY t.block ${order}, key ${order} ${limit}`;
}

function scanOf(segment: Segment, search: EventSearch, range: SeqRange): Scan {
  return { segment, search, range, tags: tagsWanted(search), order: sql.raw(search.descending ? "DESC" : "ASC") };
}

/** A statement that gives the `seq` of the range's first event, or with `descending` its last, that passes one filter. */
export function selectFirstMatch(segment: Segment, search: Omit<EventSearch, "limit">, range: SeqRange = segment): SQL {
  return sql`SELECT seq FROM (${matchesQuery(scanOf(segment, { ...search, limit: 0 }, range))})`;
}

export async function matchEvents(segment: DatedSegment, search: EventSearch): Promise<Matches> {
  const range = await rangeOf(segment, search);
  if (range.first > range.last) return { matches: [] };
  const scan = scanOf(segment, search, range);
  const bounding = horizonQuery(scan);
  const horizon = bounding && (await segment.db.query((orm) => orm.all<{ seq: number }>(bounding)))[0]?.seq;
  if (horizon !== undefined) Object.assign(range, search.descending ? { first: horizon + 1 } : { last: horizon - 1 });
  const query = matchesQuery(scan);
  return { matches: await segment.db.query((orm) => orm.all<Matches["matches"][number]>(query)), horizon };
}
