/** Finds people's rows in one database, by index. */
import { type SQL, sql } from "drizzle-orm";
import { SIGN_UP_TYPES } from "../../model/people/event-kinds.ts";
import type { People } from "../../model/people/names.ts";
import type { Segment, SeqRange } from "../keys.ts";
import { keysOf } from "../read-events.ts";
import { within } from "./decisions.ts";

const MAX_DECISION_ADDRESSES = 100;

export function listOf(values: readonly string[]): SQL {
  return sql`(SELECT value FROM json_each(${JSON.stringify(values)}))`;
}

function keysBy(table: string, index: string, condition: SQL, range: SQL): SQL {
  return sql`SELECT key FROM ${sql.raw(`${table} INDEXED BY ${table}_${index}`)} WHERE ${condition} AND ${range}`;
}

/** One query for each way in which a decision can name them. A key can come from several. */
export function decisionKeysOf(segment: Segment, people: People, range: SeqRange = segment): SQL[] {
  const { actors, addresses, unconfirmed = [], mentionedIn = [], others } = people;
  const keys = within(segment, range);
  const isDraft = sql`type IN ${listOf(SIGN_UP_TYPES)} OR address NOT IN ${listOf(unconfirmed)}`;
  const ownerless = sql`(subject_id IS NULL OR (subject_id NOT IN ${listOf(others)} AND (${isDraft})))`;
  return [
    keysBy("decisions", "subject", sql`subject_id IN ${listOf(actors)}`, keys),
    keysBy("decisions", "actor", sql`actor_id IN ${listOf(actors)}`, keys),
    keysBy("decisions", "address", sql`address IN ${listOf(addresses)} AND ${ownerless}`, keys),
    sql`SELECT key FROM decisions WHERE key IN ${keysOf(segment, mentionedIn)} AND +${keys}`,
  ];
}

/** The first addresses of the decisions about a user. */
export async function decisionAddressesOf(segment: Segment, userId: string): Promise<string[]> {
  const query = sql`
    SELECT DISTINCT address FROM decisions INDEXED BY decisions_subject
    WHERE subject_id = ${userId} AND address IS NOT NULL AND ${within(segment)} LIMIT ${MAX_DECISION_ADDRESSES}`;
  const rows = await segment.db.query((orm) => orm.all<{ address: string }>(query));
  return rows.map(({ address }) => address);
}

export async function countRowsOf(segment: Segment, people: People): Promise<{ events: number; decisions: number }> {
  const eventKeys = [
    keysBy("events", "subject", sql`subject_id IN ${listOf(people.subjects)}`, within(segment)),
    keysBy("events", "actor", sql`actor_id IN ${listOf(people.actors)}`, within(segment)),
  ];
  const count = (keys: SQL[]): SQL => sql`(SELECT count(*) FROM (${sql.join(keys, sql` UNION `)}))`;
  const query = sql`SELECT ${count(eventKeys)} AS events, ${count(decisionKeysOf(segment, people))} AS decisions`;
  const [counts] = await segment.db.query((orm) => orm.all<{ events: number; decisions: number }>(query));
  return counts ?? { events: 0, decisions: 0 };
}

/** For each of the names that an event here has as its subject or actor, when the newest such event was accepted. */
export async function lastSeenIn(segment: Segment, names: readonly string[]): Promise<Map<string, number>> {
  const newest = (role: string): SQL => sql`coalesce((
    SELECT accepted_at FROM events INDEXED BY ${sql.raw(`events_${role}`)}
    WHERE ${sql.raw(`${role}_id`)} = names.value AND events.${within(segment)} ORDER BY events.key DESC LIMIT 1), 0)`;
  const query = sql`
    SELECT names.key AS position, max(${newest("subject")}, ${newest("actor")}) AS at
    FROM json_each(${JSON.stringify(names)}) names`;
  const rows = await segment.db.query((orm) => orm.all<{ position: number; at: number }>(query));
  return new Map(rows.filter(({ at }) => at > 0).map(({ position, at }) => [names[position] as string, at]));
}
