import type { EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Storage } from "../storage/storage.ts";
import {
  type Content,
  canShareRow,
  type HeldEvent,
  MAX_EVENTS_IN_ROW,
  ROW_HOLDING,
  readRows,
  readStateRows,
  writeRow,
} from "./event-rows.ts";

export type { HeldEvent };
export type Rewrite = Partial<Pick<StoredEvent, keyof Content | "flags" | "subjectId" | "actorId" | "orderingKey">>;

/** About the length of a delivery with its receipt. */
const DELIVERY_LENGTH = 500;
const PAGE_ROWS = 50;

/** About how many characters an event takes, for bounding memory and batches. */
export function weightOf({ length, deliveries }: Pick<HeldEvent, "length" | "deliveries">): number {
  return length + deliveries.length * DELIVERY_LENGTH;
}

/**
 * The events that the object holds: each from its acceptance until nothing is owed for it and D1 has its last
 * state. While an event is here, this copy is the true one. Change it only inside a transaction.
 */
export class HeldEvents {
  readonly #storage: Storage;
  /** The row that is being changed. It is written once: when another is needed, or the transaction ends. */
  #openRow: StoredEvent[] = [];

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  readonly #closeRow = (): void => writeRow(this.#storage, this.#openRow.splice(0));

  #open(row: StoredEvent[]): void {
    this.#closeRow();
    this.#openRow = row;
    this.#storage.beforeCommit(this.#closeRow);
  }

  /** For a new event, or one that comes back from D1 to be sent again. */
  add(event: StoredEvent): void {
    const row = this.#openRow;
    const follows = row.length < MAX_EVENTS_IN_ROW && row.at(-1)?.seq === event.seq - 1;
    if (follows && canShareRow(event) && row.every(canShareRow)) row.push(event);
    else this.#open([event]);
  }

  /** In `seq` order. A query for each row is quicker than one for all, which would build a temporary table. */
  #rowsHolding<Event extends { seq: number }>(
    read: (...query: Parameters<typeof readRows>) => Event[][],
    seqs: readonly number[],
  ): Event[][] {
    this.#closeRow();
    const rows: Event[][] = [];
    for (const seq of seqs.toSorted((a, b) => a - b)) {
      if (seq <= (rows.at(-1)?.at(-1)?.seq ?? -1)) continue;
      const [row] = read(this.#storage, ROW_HOLDING, seq);
      if (row?.some((event) => event.seq === seq)) rows.push(row);
    }
    return rows;
  }

  states(seqs: readonly number[]): Map<number, HeldEvent> {
    const wanted = new Set(seqs);
    const events = this.#rowsHolding(readStateRows, seqs).flat();
    return new Map(events.filter(({ seq }) => wanted.has(seq)).map((event) => [event.seq, event]));
  }

  /** With their contents, in `seq` order. */
  read(seqs: readonly number[]): StoredEvent[] {
    const wanted = new Set(seqs);
    return this.#rowsHolding(readRows, seqs).flatMap((row) => row.filter(({ seq }) => wanted.has(seq)));
  }

  find(seq: number): StoredEvent | undefined {
    return this.read([seq])[0];
  }

  /** In `seq` order, read a page at a time as they are asked for. */
  *statesAfter(seq: number): Iterable<HeldEvent> {
    for (let last: number | undefined = seq; last !== undefined; ) {
      this.#closeRow();
      const after: number = last;
      const rows = readStateRows(
        this.#storage,
        `WHERE seq > ? ORDER BY seq LIMIT ${PAGE_ROWS}`,
        after - MAX_EVENTS_IN_ROW,
      );
      yield* rows.flat().filter((event) => event.seq > after);
      last = rows[PAGE_ROWS - 1]?.at(-1)?.seq;
    }
  }

  newest(): HeldEvent | undefined {
    this.#closeRow();
    return readStateRows(this.#storage, "ORDER BY seq DESC LIMIT ?", 1)[0]?.at(-1);
  }

  save(state: EventState): void {
    const { seq, deliveries } = state;
    const revision = ++state.revision;
    if (!this.#openRow.some((event) => event.seq === seq)) {
      const query = "UPDATE events SET revision = ?, deliveries = ? WHERE seq = ? AND followers IS NULL";
      if (this.#storage.run(query, revision, JSON.stringify(deliveries), seq)) return;
      this.#open(this.#rowsHolding(readRows, [seq])[0] ?? []);
    }
    this.#openRow = this.#openRow.map((event) => (event.seq === seq ? { ...event, revision, deliveries } : event));
  }

  /** Replaces what a held event says, for erasure, expiry and key changes. It leaves D1 to the caller. */
  rewrite(seq: number, changes: Rewrite): void {
    const [row = []] = this.#rowsHolding(readRows, [seq]);
    for (const event of row) writeRow(this.#storage, [event.seq === seq ? { ...event, ...changes } : event]);
  }

  /** Lets go of each event that is still at the given revision. */
  release(events: readonly EventState[]): void {
    const revisions = new Map(events.map(({ seq, revision }) => [seq, revision]));
    const goes = ({ seq, revision }: EventState): boolean => revisions.get(seq) === revision;
    const rows = this.#rowsHolding(readStateRows, [...revisions.keys()]).filter((row) => row.some(goes));
    if (rows.length === 0) return;
    const staying = this.read(rows.flatMap((row) => row.filter((event) => !goes(event)).map(({ seq }) => seq)));
    const firstSeqs = JSON.stringify(rows.map(([first]) => first?.seq));
    this.#storage.run("DELETE FROM events WHERE seq IN (SELECT value FROM json_each(?))", firstSeqs);
    for (const event of staying) writeRow(this.#storage, [event]);
  }
}
