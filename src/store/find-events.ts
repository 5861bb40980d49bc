/** Pages through an app's events by filter. Every query here reads rows in proportion to the page. */
import { type SQL, sql } from "drizzle-orm";
import type { StoredEvent, StoredStatus } from "../model/delivery/stored-event.ts";
import { MAX_PAGE_BYTES } from "../model/limits.ts";
import type { Archives } from "./archives.ts";
import { type Archive, MAX_SEQ } from "./keys.ts";
import { readEvents } from "./read-events.ts";
import { BLOCK_SIZE, handlerTag, SEALED_TAG, statusTag, typeTag } from "./tags.ts";

/** Two filters can each match much and together nothing, so a page for both looks at only so much of the first. */
const MAX_BLOCKS_PER_PAGE = 250;
const MAX_USER_EVENTS_PER_PAGE = 2000;
const USER_ROLES = ["subject", "actor"];
/** What a listed event has beside its payload, context and deliveries. */
const ENVELOPE_BYTES = 400;

/** Matches the events whose subject is among `subjects`, or whose actor is among `actors`. */
export interface People {
  subjects: string[];
  actors: string[];
}

export interface EventSearch {
  status?: StoredStatus;
  type?: string;
  userId?: string;
  people?: People;
  requestId?: string;
  handler?: string;
  hasSecrets?: true;
  sinceMs?: number;
  untilMs?: number;
  /** Inclusive bounds on `seq`. */
  first?: number;
  last?: number;
  descending?: boolean;
  limit: number;
}

export interface EventPage {
  events: StoredEvent[];
  /** The `seq` at which the next page starts, or `null` at the end. */
  next: number | null;
}

interface Range {
  first: number;
  last: number;
}

const blockSize = sql.raw(String(BLOCK_SIZE));

/** The likely rarest first, because the first one drives the search. */
function tagsWanted({ status, type, handler, hasSecrets }: EventSearch): string[] {
  const delivery = handler ? handlerTag(handler, status) : status && statusTag(status);
  const rare = status !== undefined && status !== "delivered";
  const tags = [hasSecrets && SEALED_TAG, rare && delivery, type && typeTag(type), !rare && delivery];
  return tags.filter((tag) => typeof tag === "string");
}

/** `accepted_at` never falls as `seq` rises, so bisection finds a time without an index. */
async function firstSeqAt({ db, key }: Archive, timeMs: number): Promise<number> {
  const middle = sql.raw("(low + (high - low) / 2)");
  const early = sql`(
    SELECT accepted_at < ${timeMs} FROM events WHERE key BETWEEN ${middle} AND ${key(MAX_SEQ)} ORDER BY key LIMIT 1)`;
  const [row] = await db.query((orm) =>
    orm.all<{ seq: number }>(sql`
      WITH RECURSIVE bisect (low, high) AS (
        SELECT ${key(0)}, 1 + coalesce((SELECT max(key) FROM events WHERE key BETWEEN ${key(0)} AND ${key(MAX_SEQ)}), ${key(0)})
        UNION ALL
        SELECT iif(${early}, ${middle} + 1, low), iif(${early}, high, ${middle}) FROM bisect WHERE low < high)
      SELECT max(low) - ${key(0)} AS seq FROM bisect`),
  );
  return row?.seq ?? 0;
}

async function rangeOf(archive: Archive, { first = 0, last = MAX_SEQ, sinceMs, untilMs }: EventSearch): Promise<Range> {
  return {
    first: Math.max(first, sinceMs === undefined ? 0 : await firstSeqAt(archive, sinceMs)),
    last: Math.min(last, untilMs === undefined ? MAX_SEQ : (await firstSeqAt(archive, untilMs)) - 1),
  };
}

function blocksWith({ key }: Archive, tag: string, { first, last }: Range): SQL {
  return sql`t.tag = ${tag} AND t.block BETWEEN ${key(first)} / ${blockSize} AND ${key(last)} / ${blockSize}`;
}

function eventsOfUser({ key }: Archive, role: string, userId: string, { first, last }: Range): SQL {
  return sql`
    FROM events INDEXED BY ${sql.raw(`events_${role}`)}
    WHERE ${sql.raw(`${role}_id`)} = ${userId} AND key BETWEEN ${key(first)} AND ${key(last)}`;
}

function orderOf({ descending }: EventSearch): SQL {
  return sql.raw(descending ? "DESC" : "ASC");
}

/** Finds the first `seq` beyond what one page may look at. A single filter needs none: all it looks at is a match. */
function horizonQuery(archive: Archive, search: EventSearch, tags: string[], range: Range): SQL | undefined {
  const { userId, descending } = search;
  const [driver, second] = tags;
  if (driver === undefined) return undefined;
  if (userId !== undefined) {
    const beyond = (role: string): SQL => sql`
      SELECT * FROM (SELECT key - ${archive.key(0)} AS seq ${eventsOfUser(archive, role, userId, range)}
      ORDER BY key ${orderOf(search)} LIMIT 1 OFFSET ${MAX_USER_EVENTS_PER_PAGE})`;
    return sql`${sql.join(USER_ROLES.map(beyond), sql` UNION ALL `)} ORDER BY seq ${orderOf(search)} LIMIT 1`;
  }
  if (second === undefined) return undefined;
  return sql`
    SELECT block * ${blockSize} + ${sql.raw(String(descending ? BLOCK_SIZE - 1 : 0))} - ${archive.key(0)} AS seq
    FROM event_tags t WHERE ${blocksWith(archive, driver, range)}
    ORDER BY block ${orderOf(search)} LIMIT 1 OFFSET ${MAX_BLOCKS_PER_PAGE}`;
}

function matchesQuery(archive: Archive, search: EventSearch, tags: string[], range: Range): SQL {
  const { key } = archive;
  const order = orderOf(search);
  const limit = sql`LIMIT ${search.limit + 1}`;
  // A listed delivery can be a little longer than a stored one.
  const select = sql`SELECT key - ${key(0)} AS seq, bytes + length(deliveries) * 5 / 4 AS bytes`;
  const tagged = sql.join(tags.map((tag) => sql` AND instr(tags, ${` ${tag} `})`));
  const within = sql`key BETWEEN ${key(range.first)} AND ${key(range.last)}`;

  const { userId } = search;
  if (userId !== undefined) {
    const matching = (role: string): SQL => sql`
      SELECT * FROM (${select} ${eventsOfUser(archive, role, userId, range)}${tagged} ORDER BY key ${order} ${limit})`;
    return sql`${sql.join(USER_ROLES.map(matching), sql` UNION ALL `)} ORDER BY seq ${order} ${limit}`;
  }
  const [driver, ...others] = tags;
  if (!driver) return sql`${select} FROM events WHERE ${within} ORDER BY key ${order} ${limit}`;
  const alsoInBlock = others.map(
    (tag) => sql` AND EXISTS (SELECT 1 FROM event_tags WHERE tag = ${tag} AND block = t.block)`,
  );
  return sql`
    ${select} FROM event_tags t CROSS JOIN events
      ON key BETWEEN max(t.block * ${blockSize}, ${key(range.first)})
             AND min((t.block + 1) * ${blockSize} - 1, ${key(range.last)})
    WHERE ${blocksWith(archive, driver, range)}${sql.join(alsoInBlock)}${tagged}
    ORDER BY t.block ${order}, key ${order} ${limit}`;
}

export async function findEvents(archives: Archives, search: EventSearch): Promise<EventPage> {
  return findIn(archives.current, search);
}

async function findIn(archive: Archive, search: EventSearch): Promise<EventPage> {
  const { descending = false, limit } = search;
  const range = await rangeOf(archive, search);
  if (range.first > range.last) return { events: [], next: null };

  const tags = tagsWanted(search);
  const bounding = horizonQuery(archive, search, tags, range);
  const horizon = bounding && (await archive.db.query((orm) => orm.all<{ seq: number }>(bounding)))[0]?.seq;
  if (horizon !== undefined) Object.assign(range, descending ? { first: horizon + 1 } : { last: horizon - 1 });

  const query = matchesQuery(archive, search, tags, range);
  const matches = await archive.db.query((orm) => orm.all<{ seq: number; bytes: number }>(query));
  const seqs: number[] = [];
  let bytes = 0;
  for (const match of matches.slice(0, limit)) {
    bytes += match.bytes + ENVELOPE_BYTES;
    if (bytes > MAX_PAGE_BYTES && seqs.length > 0) break;
    seqs.push(match.seq);
  }
  const events = await readEvents(archive, seqs);
  return { events: descending ? events.reverse() : events, next: matches[seqs.length]?.seq ?? horizon ?? null };
}
