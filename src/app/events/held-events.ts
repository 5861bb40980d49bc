import type { EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Owner, Ownership, Storage, Tx } from "../core/index.ts";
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

type Rewrite = Partial<Pick<StoredEvent, keyof Content | "flags" | "subjectId" | "actorId" | "orderingKey">>;

/** About the length of a delivery with its receipt. */
const DELIVERY_LENGTH = 500;
const ROWS_PER_READ = 20;

/** About how many characters an event takes, for bounding memory and batches. */
export function weightOf({ length, deliveries }: Pick<HeldEvent, "length" | "deliveries">): number {
  return length + deliveries.length * DELIVERY_LENGTH;
}

/**
 * The events that the object holds: each from its acceptance until nothing is owed for it and D1 has its last
 * state. While an event is held, this copy is the true one.
 */
export class HeldEvents implements Owner {
  readonly owns: Ownership = { tables: ["events"], personalData: "in events or decisions" };
  readonly #storage: Storage;
  /** The row that a transaction is changing. It is written once: when another row is needed, or at the commit. */
  readonly #openRow: () => { tx?: Tx; events: StoredEvent[] };

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#openRow = storage.memory(() => ({ events: [] }));
  }

  readonly #closeRow = (): void => {
    const { tx, events } = this.#openRow();
    if (tx) writeRow(tx, events.splice(0));
  };

  #open(tx: Tx, events: StoredEvent[]): void {
    this.#closeRow();
    Object.assign(this.#openRow(), { tx, events });
    tx.beforeCommit(this.#closeRow);
  }

  /** For a new event, or one that comes back from D1 to be sent again. */
  add(tx: Tx, event: StoredEvent): void {
    const row = this.#openRow().events;
    const follows = row.length < MAX_EVENTS_IN_ROW && row.at(-1)?.seq === event.seq - 1;
    if (follows && canShareRow(event) && row.every(canShareRow)) row.push(event);
    else this.#open(tx, [event]);
  }

  /** In `seq` order. A query for each row is quicker than one for all, which would build a temporary table. */
  #rowsHolding<Event extends { seq: number }>(
    read: (...query: Parameters<typeof readRows>) => Event[][],
    seqs: readonly number[],
  ): Event[][] {
    const rows: Event[][] = [];
    if (seqs.length > 0) this.#closeRow();
    for (const seq of seqs.toSorted((a, b) => a - b)) {
      if (seq <= (rows.at(-1)?.at(-1)?.seq ?? -1)) continue;
      const [row] = read(this.#storage, ROW_HOLDING, seq);
      if (row?.some((event) => event.seq === seq)) rows.push(row);
    }
    return rows;
  }

  /** Those of the events that are held, without their contents, by `seq`. */
  states(seqs: readonly number[]): Map<number, HeldEvent> {
    const wanted = new Set(seqs);
    const events = this.#rowsHolding(readStateRows, seqs).flat();
    return new Map(events.filter(({ seq }) => wanted.has(seq)).map((event) => [event.seq, event]));
  }

  /** Those of the events that are held, with their contents, in `seq` order. */
  read(seqs: readonly number[]): StoredEvent[] {
    const wanted = new Set(seqs);
    return this.#rowsHolding(readRows, seqs).flatMap((row) => row.filter(({ seq }) => wanted.has(seq)));
  }

  find(seq: number): StoredEvent | undefined {
    return this.read([seq])[0];
  }

  /** In `seq` order, read a few rows at a time as they are asked for. */
  *statesAfter(seq: number): Iterable<HeldEvent> {
    for (let last: number | undefined = seq; last !== undefined; ) {
      this.#closeRow();
      const after: number = last;
      const rows = readStateRows(
        this.#storage,
        `WHERE seq > ? ORDER BY seq LIMIT ${ROWS_PER_READ}`,
        after - MAX_EVENTS_IN_ROW,
      );
      yield* rows.flat().filter((event) => event.seq > after);
      last = rows[ROWS_PER_READ - 1]?.at(-1)?.seq;
    }
  }

  newest(): HeldEvent | undefined {
    this.#closeRow();
    return readStateRows(this.#storage, "ORDER BY seq DESC LIMIT ?", 1)[0]?.at(-1);
  }

  /** Stores the event's deliveries, and raises its revision. */
  save(tx: Tx, state: EventState): void {
    const { seq, deliveries } = state;
    const revision = ++state.revision;
    const open = this.#openRow();
    if (!open.events.some((event) => event.seq === seq)) {
      const query = "UPDATE events SET revision = ?, deliveries = ? WHERE seq = ? AND followers IS NULL";
      if (tx.run(query, revision, JSON.stringify(deliveries), seq)) return;
      this.#open(tx, this.#rowsHolding(readRows, [seq])[0] ?? []);
    }
    open.events = open.events.map((event) => (event.seq === seq ? { ...event, revision, deliveries } : event));
  }

  /** Replaces what a held event says, for erasure, expiry and key changes. The caller must change D1's copy. */
  rewrite(tx: Tx, seq: number, changes: Rewrite): void {
    const [row = []] = this.#rowsHolding(readRows, [seq]);
    for (const event of row) writeRow(tx, [event.seq === seq ? { ...event, ...changes } : event]);
  }

  /** Stops holding each event that is still at the given revision. */
  release(tx: Tx, events: readonly EventState[]): void {
    const revisions = new Map(events.map(({ seq, revision }) => [seq, revision]));
    const goes = ({ seq, revision }: EventState): boolean => revisions.get(seq) === revision;
    const rows = this.#rowsHolding(readStateRows, [...revisions.keys()]).filter((row) => row.some(goes));
    if (rows.length === 0) return;
    const staying = this.read(rows.flatMap((row) => row.filter((event) => !goes(event)).map(({ seq }) => seq)));
    const firstSeqs = JSON.stringify(rows.map(([first]) => first?.seq));
    tx.run("DELETE FROM events WHERE seq IN (SELECT value FROM json_each(?))", firstSeqs);
    for (const event of staying) writeRow(tx, [event]);
  }
}
