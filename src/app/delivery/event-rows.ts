/** The object's `events` table. `HeldEvents` knows of younger events, and of newer states. */
import type { Delivery, EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Storage } from "../storage/storage.ts";

export type Content = Pick<StoredEvent, "payload" | "context" | "sealed">;

/** All of a held event but its content. */
export type HeldEvent = Omit<StoredEvent, keyof Content> & {
  /** Characters of content. */
  length: number;
  hasSecrets: boolean;
};

const AMONG = "seq IN (SELECT value FROM json_each(?))";
const HEAD = `seq, id, type, accepted_at AS acceptedAt, subject_id AS subjectId, actor_id AS actorId,
  ordering_key AS orderingKey, revision, flags, length, sealed IS NOT NULL AS hasSecrets, deliveries`;

type Row = Omit<HeldEvent, "deliveries" | "hasSecrets"> & { deliveries: string; hasSecrets: number };

function parsed(row: Row): HeldEvent {
  return { ...row, hasSecrets: row.hasSecrets === 1, deliveries: JSON.parse(row.deliveries) as Delivery[] };
}

export function lengthOf({ payload, context, sealed }: Content): number {
  return payload.length + context.length + (sealed?.length ?? 0);
}

export function insertRow(storage: Storage, event: StoredEvent): void {
  const { seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, sealed, context, payload } = event;
  const head = [seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, lengthOf(event)];
  const query = "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
  storage.run(query, ...head, JSON.stringify(event.deliveries), sealed, context, payload, event.flags ?? 0);
}

/** Never back to an earlier revision: the journal may hold states that the row has since passed. */
export function updateRow(storage: Storage, state: Pick<EventState, "seq" | "revision" | "deliveries">): void {
  const query = "UPDATE events SET revision = ?1, deliveries = ?2 WHERE seq = ?3 AND revision < ?1";
  storage.run(query, state.revision, JSON.stringify(state.deliveries), state.seq);
}

export function resealRow(storage: Storage, seq: number, sealed: string): void {
  storage.run("UPDATE events SET sealed = ? WHERE seq = ?", sealed, seq);
}

export function deleteRows(storage: Storage, seqs: readonly number[]): void {
  if (seqs.length > 0) storage.run(`DELETE FROM events WHERE ${AMONG}`, JSON.stringify(seqs));
}

export function readRows(storage: Storage, seqs: readonly number[]): HeldEvent[] {
  if (seqs.length === 0) return [];
  return storage.all<Row>(`SELECT ${HEAD} FROM events WHERE ${AMONG}`, JSON.stringify(seqs)).map(parsed);
}

export function readContents(storage: Storage, seqs: readonly number[]): (Content & { seq: number })[] {
  if (seqs.length === 0) return [];
  return storage.all(`SELECT seq, payload, context, sealed FROM events WHERE ${AMONG}`, JSON.stringify(seqs));
}

/** The rows strictly between the two, in `seq` order, read a page at a time as they are asked for. */
export function* rowsBetween(storage: Storage, low: number, high: number): Iterable<HeldEvent> {
  const query = `SELECT ${HEAD} FROM events WHERE seq > ? AND seq < ? ORDER BY seq LIMIT 50`;
  for (let last: number | undefined = low; last !== undefined; ) {
    const page: HeldEvent[] = storage.all<Row>(query, last, high).map(parsed);
    yield* page;
    last = page.at(-1)?.seq;
  }
}

export function newestRow(storage: Storage): HeldEvent | undefined {
  return storage.all<Row>(`SELECT ${HEAD} FROM events ORDER BY seq DESC LIMIT 1`).map(parsed)[0];
}
