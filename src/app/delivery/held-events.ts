import type { EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Storage } from "../storage/storage.ts";
import {
  type Content,
  deleteRows,
  type HeldEvent,
  insertRow,
  lengthOf,
  newestRow,
  readContents,
  readRows,
  rowsBetween,
  updateRow,
} from "./event-rows.ts";

/** Characters of young events, which bounds memory. */
const MAX_YOUNG_LENGTH = 8_000_000;
/** A journal row is written and later deleted, so for fewer events than this their own rows are cheaper. */
const MIN_JOURNAL_EVENTS = 3;
/** These two keep a journal row under 2 MB. Larger events, and any further ones, get their own rows. */
const MAX_JOURNAL_EVENTS = 100;
const MAX_JOURNALED_LENGTH = 4000;
/** About the length of a delivery with its receipt. */
const DELIVERY_LENGTH = 500;

export type Rewrite = Partial<Pick<StoredEvent, keyof Content | "flags" | "subjectId" | "actorId" | "orderingKey">>;

interface Young {
  event: HeldEvent & Content;
  weight: number;
  /** Where its content rests, once the transaction that accepted it has ended. */
  storedIn?: "journal" | "row";
}

/** A new event whole, or a later state of one. This shape is a storage format. */
type JournalEntry = StoredEvent | Pick<EventState, "seq" | "revision" | "deliveries">;

/** About how many characters an event takes, for bounding memory and batches. */
export function weightOf({ length, deliveries }: Pick<HeldEvent, "length" | "deliveries">): number {
  return length + deliveries.length * DELIVERY_LENGTH;
}

/** A copy, which later changes leave as it is. */
function toStored(event: Omit<StoredEvent, keyof Content>, { payload, context, sealed }: Content): StoredEvent {
  const { seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, flags } = event;
  const deliveries = [...event.deliveries];
  return {
    seq,
    id,
    type,
    acceptedAt,
    subjectId,
    actorId,
    orderingKey,
    revision,
    flags,
    deliveries,
    payload,
    context,
    sealed,
  };
}

/**
 * The events that the object holds: each from its acceptance until nothing is owed for it and D1 has its last
 * state. While an event is here, this copy is the true one.
 *
 * Most events are delivered and let go within moments. So young ones are kept in memory, and a transaction makes
 * its changes to them durable in one journal row. Those that last become rows, as all do after a restart.
 */
export class HeldEvents {
  readonly #storage: Storage;
  /** In `seq` order, and newer than every other held event. */
  readonly #young = new Map<number, Young>();
  #youngLength = 0;
  readonly #unsaved = new Set<Young>();
  #hasJournal = false;

  /** An event up to `archivedSeq` either has its row or was let go, whatever the journal still says of it. */
  constructor(storage: Storage, archivedSeq: number) {
    this.#storage = storage;
    for (const { entries } of storage.each<{ entries: string }>("SELECT entries FROM journal ORDER BY id")) {
      this.#hasJournal = true;
      for (const entry of JSON.parse(entries) as JournalEntry[]) {
        if (!("payload" in entry)) updateRow(storage, entry);
        else if (entry.seq > archivedSeq) insertRow(storage, entry);
      }
    }
    this.#trimJournal();
  }

  /** For an event that was just accepted. */
  add(stored: StoredEvent): void {
    const event = Object.assign(toStored(stored, stored), {
      length: lengthOf(stored),
      hasSecrets: stored.sealed !== null,
    });
    const young = { event, weight: weightOf(event), storedIn: undefined };
    this.#young.set(event.seq, young);
    this.#youngLength += young.weight;
    this.#saveAtCommit(young);
    if (this.#youngLength > MAX_YOUNG_LENGTH) this.ageWhile(() => this.#youngLength > MAX_YOUNG_LENGTH * 0.9);
  }

  /** For an event that comes back from D1 to be sent again. */
  restore(event: StoredEvent): void {
    insertRow(this.#storage, event);
  }

  states(seqs: readonly number[]): Map<number, HeldEvent> {
    return this.#lookUp(seqs, readRows);
  }

  /** In `seq` order. Change nothing until the walk has ended. */
  *statesAfter(seq: number): Iterable<HeldEvent> {
    yield* rowsBetween(this.#storage, seq, this.#oldestYoungSeq);
    for (const { event } of this.#young.values()) if (event.seq > seq) yield event;
  }

  withContents(events: readonly HeldEvent[]): StoredEvent[] {
    const contents = this.#lookUp(
      events.map(({ seq }) => seq),
      readContents,
    );
    return events.map((event) => toStored(event, contents.get(event.seq) as Content));
  }

  find(seq: number): StoredEvent | undefined {
    return this.withContents([...this.states([seq]).values()])[0];
  }

  newest(): HeldEvent | undefined {
    return [...this.#young.values()].at(-1)?.event ?? newestRow(this.#storage);
  }

  save(state: EventState): void {
    state.revision++;
    const young = this.#young.get(state.seq);
    if (!young) {
      updateRow(this.#storage, state);
      return;
    }
    young.event.revision = state.revision;
    young.event.deliveries = state.deliveries;
    this.#saveAtCommit(young);
  }

  /** Replaces what a held event says, for erasure, expiry and key changes. It leaves D1 to the caller. */
  rewrite(seq: number, changes: Rewrite): void {
    this.ageWhile((event) => event.seq <= seq);
    const event = this.find(seq);
    if (!event) return;
    deleteRows(this.#storage, [seq]);
    insertRow(this.#storage, { ...event, ...changes });
  }

  /** Lets go of each event that is still at the given revision. */
  release(events: readonly EventState[]): void {
    const states = this.states(events.map(({ seq }) => seq));
    const seqs = events.filter(({ seq, revision }) => states.get(seq)?.revision === revision).map(({ seq }) => seq);
    deleteRows(
      this.#storage,
      seqs.filter((seq) => this.#young.get(seq)?.storedIn !== "journal"),
    );
    for (const seq of seqs) this.#forget(seq);
  }

  /** From the oldest on, turns young events into rows. */
  ageWhile(isOld: (event: HeldEvent) => boolean): void {
    for (const young of this.#young.values()) {
      if (!isOld(young.event)) break;
      this.#writeRow(young);
      this.#forget(young.event.seq);
    }
    this.#trimJournal();
  }

  get #oldestYoungSeq(): number {
    return this.#young.keys().next().value ?? Number.MAX_SAFE_INTEGER;
  }

  #lookUp<T extends { seq: number }>(
    seqs: readonly number[],
    read: (storage: Storage, seqs: readonly number[]) => T[],
  ): Map<number, T | Young["event"]> {
    const found = new Map<number, T | Young["event"]>();
    const older: number[] = [];
    for (const seq of seqs) {
      const young = this.#young.get(seq);
      if (young) found.set(seq, young.event);
      else older.push(seq);
    }
    for (const row of read(this.#storage, older)) found.set(row.seq, row);
    return found;
  }

  #forget(seq: number): void {
    const young = this.#young.get(seq);
    if (!young) return;
    this.#youngLength -= young.weight;
    this.#young.delete(seq);
    this.#unsaved.delete(young);
  }

  #writeRow(young: Young): void {
    if (young.storedIn === "row") updateRow(this.#storage, young.event);
    else insertRow(this.#storage, young.event);
    young.storedIn = "row";
  }

  #trimJournal(): void {
    if (!this.#hasJournal) return;
    this.#storage.run("DELETE FROM journal WHERE last_seq < ?", this.#oldestYoungSeq);
    this.#hasJournal = this.#young.size > 0;
  }

  #saveAtCommit(young: Young): void {
    this.#unsaved.add(young);
    this.#storage.beforeCommit(this.#save);
  }

  readonly #save = (): void => {
    const worthJournal = this.#unsaved.size >= MIN_JOURNAL_EVENTS;
    const entries: JournalEntry[] = [];
    for (const young of this.#unsaved) {
      const { event } = young;
      if (!worthJournal || entries.length === MAX_JOURNAL_EVENTS || weightOf(event) > MAX_JOURNALED_LENGTH) {
        this.#writeRow(young);
        continue;
      }
      const { seq, revision, deliveries } = event;
      entries.push(young.storedIn ? { seq, revision, deliveries } : toStored(event, event));
      young.storedIn ??= "journal";
    }
    this.#unsaved.clear();
    if (entries.length === 0) return;
    const lastSeq = Math.max(...entries.map(({ seq }) => seq));
    this.#storage.run("INSERT INTO journal (last_seq, entries) VALUES (?, ?)", lastSeq, JSON.stringify(entries));
    this.#hasJournal = true;
  };
}
