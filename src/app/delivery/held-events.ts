import type { Delivery, EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Storage } from "../storage/storage.ts";

type Content = Pick<StoredEvent, "payload" | "context" | "sealed">;

/** All of a held event but its content. */
export type HeldEvent = Omit<StoredEvent, keyof Content> & {
  /** Characters of content. */
  length: number;
  hasSecrets: boolean;
};

export type Rewrite = Partial<Pick<StoredEvent, keyof Content | "flags" | "subjectId" | "actorId" | "orderingKey">>;

/** About the length of a delivery with its receipt. */
const DELIVERY_LENGTH = 500;
const PAGE = 50;
const AMONG = "seq IN (SELECT value FROM json_each(?))";
const SHARED_COLUMNS = `seq, id, type, accepted_at AS acceptedAt, subject_id AS subjectId, actor_id AS actorId,
  ordering_key AS orderingKey, revision, flags, deliveries`;
const STATES = `SELECT ${SHARED_COLUMNS}, length, sealed IS NOT NULL AS hasSecrets FROM events`;
const WHOLE_EVENTS = `SELECT ${SHARED_COLUMNS}, payload, context, sealed FROM events`;

function lengthOf({ payload, context, sealed }: Content): number {
  return payload.length + context.length + (sealed?.length ?? 0);
}

/** About how many characters an event takes, for bounding memory and batches. */
export function weightOf({ length, deliveries }: Pick<HeldEvent, "length" | "deliveries">): number {
  return length + deliveries.length * DELIVERY_LENGTH;
}

/**
 * The events that the object holds: each from its acceptance until nothing is owed for it and D1 has its last
 * state. While an event is here, this copy is the true one.
 */
export class HeldEvents {
  readonly #storage: Storage;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  /** For a new event, or one that comes back from D1 to be sent again. */
  add(event: StoredEvent): void {
    const { seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, sealed, context, payload } = event;
    const head = [seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, lengthOf(event)];
    const query = "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    this.#storage.run(query, ...head, JSON.stringify(event.deliveries), sealed, context, payload, event.flags);
  }

  #select<Event extends { deliveries: Delivery[] }>(query: string, ...values: SqlStorageValue[]): Event[] {
    const events = this.#storage.all<Event>(query, ...values);
    for (const event of events) event.deliveries = JSON.parse(event.deliveries as unknown as string) as Delivery[];
    return events;
  }

  #states(condition: string, ...values: SqlStorageValue[]): HeldEvent[] {
    const events = this.#select<HeldEvent>(`${STATES} ${condition}`, ...values);
    for (const event of events) event.hasSecrets = Boolean(event.hasSecrets);
    return events;
  }

  states(seqs: readonly number[]): Map<number, HeldEvent> {
    const events = seqs.length > 0 ? this.#states(`WHERE ${AMONG}`, JSON.stringify(seqs)) : [];
    return new Map(events.map((event) => [event.seq, event]));
  }

  /** In `seq` order, read a page at a time as they are asked for. */
  *statesAfter(seq: number): Iterable<HeldEvent> {
    for (let last: number | undefined = seq; last !== undefined; ) {
      const page = this.#states(`WHERE seq > ? ORDER BY seq LIMIT ${PAGE}`, last);
      yield* page;
      last = page.length === PAGE ? page.at(-1)?.seq : undefined;
    }
  }

  /** With their contents, in `seq` order. */
  read(seqs: readonly number[]): StoredEvent[] {
    return seqs.length > 0 ? this.#select(`${WHOLE_EVENTS} WHERE ${AMONG} ORDER BY seq`, JSON.stringify(seqs)) : [];
  }

  find(seq: number): StoredEvent | undefined {
    return this.read([seq])[0];
  }

  newest(): HeldEvent | undefined {
    return this.#states("ORDER BY seq DESC LIMIT 1")[0];
  }

  save(state: EventState): void {
    const query = "UPDATE events SET revision = ?, deliveries = ? WHERE seq = ?";
    this.#storage.run(query, ++state.revision, JSON.stringify(state.deliveries), state.seq);
  }

  /** Replaces what a held event says, for erasure, expiry and key changes. It leaves D1 to the caller. */
  rewrite(seq: number, changes: Rewrite): void {
    const event = this.find(seq);
    if (!event) return;
    this.#storage.run("DELETE FROM events WHERE seq = ?", seq);
    this.add({ ...event, ...changes });
  }

  /** Lets go of each event that is still at the given revision. */
  release(events: readonly EventState[]): void {
    if (events.length === 0) return;
    const query = `DELETE FROM events WHERE seq IN (
      SELECT seq FROM json_each(?) CROSS JOIN events ON seq = value ->> 0 WHERE revision = value ->> 1)`;
    this.#storage.run(query, JSON.stringify(events.map(({ seq, revision }) => [seq, revision])));
  }
}
