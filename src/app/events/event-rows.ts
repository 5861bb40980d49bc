/**
 * The object's `events` table. A few small events that follow each other, as a login's do, share a row: that spares a
 * login 4 of its written rows. The first event has the columns, and the rest are JSON in `followers`.
 */
import type { Delivery, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Storage, Tx } from "../core/index.ts";

export type Content = Pick<StoredEvent, "payload" | "context" | "sealed">;

/** All of a held event but its content. */
export type HeldEvent = Omit<StoredEvent, keyof Content> & {
  /** Characters of content. */
  length: number;
  hasSecrets: boolean;
};

export const MAX_EVENTS_IN_ROW = 4;
/** Each result rewrites the whole row, so only small events share one. */
const MAX_SHARING_LENGTH = 3000;
const MAX_SHARING_DELIVERIES = 8;
const COLUMNS = `seq, id, type, accepted_at AS acceptedAt, subject_id AS subjectId, actor_id AS actorId,
  ordering_key AS orderingKey, revision, flags, deliveries, followers`;

/** A condition for the one row that may hold the event with a given `seq`. */
export const ROW_HOLDING = `WHERE seq BETWEEN ?1 - ${MAX_EVENTS_IN_ROW - 1} AND ?1 ORDER BY seq DESC LIMIT 1`;

function lengthOf({ payload, context, sealed }: Content): number {
  return payload.length + context.length + (sealed?.length ?? 0);
}

export function canShareRow(event: StoredEvent): boolean {
  const isSmall = lengthOf(event) <= MAX_SHARING_LENGTH && event.deliveries.length <= MAX_SHARING_DELIVERIES;
  return isSmall && event.sealed === null;
}

/** The events' `seq` values must be consecutive. */
export function writeRow(tx: Tx, [first, ...followers]: readonly StoredEvent[]): void {
  if (!first) return;
  const { seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, sealed, context, payload } = first;
  const head = [seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, lengthOf(first)];
  const rest = [sealed, context, payload, first.flags, followers.length > 0 ? JSON.stringify(followers) : null];
  const query = `INSERT OR REPLACE INTO events (seq, id, type, accepted_at, subject_id, actor_id, ordering_key, revision, length,
    deliveries, sealed, context, payload, flags, followers) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`;
  tx.run(query, ...head, JSON.stringify(first.deliveries), ...rest);
}

type Row<Event> = Omit<Event, "deliveries"> & { deliveries: string; followers: string | null };

function parseRow<Event>({ followers, ...first }: Row<Event>, toEvent: (follower: StoredEvent) => Event): Event[] {
  const event = Object.assign(first, { deliveries: JSON.parse(first.deliveries) as Delivery[] }) as Event;
  return followers === null ? [event] : [event, ...(JSON.parse(followers) as StoredEvent[]).map(toEvent)];
}

/** Each row's events, whole. */
export function readRows(storage: Storage, condition: string, value: SqlStorageValue): StoredEvent[][] {
  const query = `SELECT ${COLUMNS}, payload, context, sealed FROM events ${condition}`;
  return storage.all<Row<StoredEvent>>(query, value).map((row) => parseRow(row, (follower) => follower));
}

function withoutContent({ payload, context, sealed, ...state }: StoredEvent): HeldEvent {
  return Object.assign(state, { length: lengthOf({ payload, context, sealed }), hasSecrets: false });
}

/** Each row's events, without their contents. */
export function readStateRows(storage: Storage, condition: string, value: SqlStorageValue): HeldEvent[][] {
  const query = `SELECT ${COLUMNS}, length, sealed IS NOT NULL AS hasSecrets FROM events ${condition}`;
  const rows = storage.all<Row<HeldEvent>>(query, value);
  return rows.map((row) => parseRow(Object.assign(row, { hasSecrets: Boolean(row.hasSecrets) }), withoutContent));
}
