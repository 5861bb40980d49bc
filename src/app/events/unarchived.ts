import type { EventAttempt } from "../../model/delivery/stored-event.ts";
import { NEVER } from "../../model/limits.ts";
import { REDIRECT_ERROR } from "../../model/people/erase.ts";
import { MAX_SEQ, type SeqRange } from "../../store/keys.ts";
import type { Written } from "../../store/survey.ts";
import type { ArchiveBatch } from "../../store/write-events.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx, takePage } from "../core/index.ts";
import type { HeldEvent } from "./event-rows.ts";
import { type HeldEvents, weightOf } from "./held-events.ts";

/**
 * An event waits this long for D1: by then most events are delivered and need writing only once, and one alarm serves
 * several. It is well under the 10 s after which an idle object loses its memory.
 */
export const ARCHIVE_DELAY_MS = 5000;
/** The job that writes to D1. */
export const WRITE_JOB = "write";
const BATCH_EVENTS = 50;
const BATCH_ATTEMPTS = 200;
/** Characters of events in one batch. */
const BATCH_LENGTH = 500_000;
const EVERY_SEQ = [{ first: 0, last: MAX_SEQ }];

/** What to write to D1 next, and how far that goes. */
export interface UnarchivedBatch extends ArchiveBatch {
  changed: HeldEvent[];
  lastChangeId: number;
  /** The row id of each of `attempts`. */
  attemptIds: number[];
  /** Changed events that did not fit. */
  leftOver: number[];
  /** True if a limit ended the batch. */
  full: boolean;
}

export interface BatchRules {
  /** New events go in `seq` order, up to the first for which this is false. */
  isReady(event: HeldEvent): boolean;
  /** Characters of new events. */
  maxLength: number;
  /** Attempts outside these ranges stay where they are. */
  reachable: readonly SeqRange[];
}

/** This shape is a storage format. */
interface Progress {
  /** Of the newest event in D1. */
  seq: number;
  acceptedAt: number;
  /** The last write to each database. */
  written?: Record<string, Written | undefined>;
}

interface Memory {
  /** The events that this transaction has changed. */
  changed: Set<number>;
  /** Events up to here have been read for D1, so a change to one must be written again. */
  readSeq: number;
  lastAcceptedAt: number;
  waitingSince: number | undefined;
}

/** What D1 does not have yet: new events, changes to those that it has, and attempts. */
export class Unarchived implements Owner {
  readonly owns: Ownership = {
    tables: ["changes", "attempts"],
    kinds: ["archiveProgress"],
    personalData: "in events or decisions",
  };
  readonly #held: HeldEvents;
  readonly #storage: Storage;
  readonly #progress: Records<Progress>;
  readonly #memory: () => Memory;

  constructor(storage: Storage, held: HeldEvents) {
    this.#storage = storage;
    this.#progress = new Records(storage, "archiveProgress");
    this.#held = held;
    this.#memory = storage.memory(() => ({
      changed: new Set(),
      readSeq: this.archivedSeq,
      lastAcceptedAt: Math.max(held.newest()?.acceptedAt ?? 0, this.lastArchived.acceptedAt),
      waitingSince: this.#findWaitingSince(Date.now(), EVERY_SEQ),
    }));
  }

  /** Since when something waits to be written to D1. */
  get waitingSince(): number | undefined {
    return this.#memory().waitingSince;
  }

  /** Every event up to this `seq` is in D1. */
  get archivedSeq(): number {
    return this.lastArchived.seq;
  }

  /** The newest event that has been written to D1. */
  get lastArchived(): { seq: number; acceptedAt: number } {
    const { seq = 0, acceptedAt = 0 } = this.#progress.get("last") ?? {};
    return { seq, acceptedAt };
  }

  /** The `seq` of the newest event ever stored. */
  get newestSeq(): number {
    return Math.max(this.#held.newest()?.seq ?? 0, this.archivedSeq);
  }

  /** Never before an earlier event's time, even if the clock steps back: searches by time rely on it. */
  acceptanceTime(now: number): number {
    const memory = this.#memory();
    memory.lastAcceptedAt = Math.max(memory.lastAcceptedAt, now);
    return memory.lastAcceptedAt;
  }

  /** Has a new or changed event written to D1 soon. */
  markDirty(tx: Tx, seq: number): void {
    const memory = this.#memory();
    memory.waitingSince ??= tx.now;
    tx.wakeAt(memory.waitingSince + ARCHIVE_DELAY_MS, WRITE_JOB);
    if (seq > memory.readSeq) return;
    memory.changed.add(seq);
    tx.beforeCommit(this.#saveChanges);
  }

  /** One row for all the changes of a transaction, where a flag on each event would cost an index entry each. */
  readonly #saveChanges = (tx: Tx): void => {
    const { changed } = this.#memory();
    tx.run("INSERT INTO changes (seqs) VALUES (?)", JSON.stringify([...changed]));
    changed.clear();
  };

  addAttempt(tx: Tx, attempt: EventAttempt): void {
    tx.run("INSERT INTO attempts (seq, attempt) VALUES (?, ?)", attempt.seq, JSON.stringify(attempt));
  }

  /** The event's attempts that are not in D1 yet. */
  attemptsOf(seq: number): EventAttempt[] {
    const rows = this.#storage.all<{ attempt: string }>("SELECT attempt FROM attempts WHERE seq = ?", seq);
    return rows.map((row) => JSON.parse(row.attempt) as EventAttempt);
  }

  eraseAnswers(tx: Tx, seq: number): void {
    const error = "iif(attempt ->> 'statusCode' BETWEEN 300 AND 399, ?, attempt ->> 'error')";
    const query = `UPDATE attempts SET attempt = json_set(attempt, '$.responseBody', NULL, '$.error', ${error}) WHERE seq = ?`;
    tx.run(query, REDIRECT_ERROR, seq);
  }

  nextBatch({ isReady, maxLength, reachable }: BatchRules): UnarchivedBatch {
    const weight = { of: weightOf, most: Math.min(maxLength, BATCH_LENGTH) };
    const page = takePage(this.#held.statesAfter(this.archivedSeq), { count: BATCH_EVENTS, weight, takes: isReady });
    const added = this.#held.read(page.items.map(({ seq }) => seq));
    const changes = this.#nextChanges();
    const lastSeq = added.at(-1)?.seq ?? this.archivedSeq;
    const attempts = this.#nextAttempts(reachable, lastSeq, BATCH_ATTEMPTS);
    const memory = this.#memory();
    memory.readSeq = Math.max(memory.readSeq, lastSeq);
    return {
      ...changes,
      added,
      attempts: attempts.map((row) => JSON.parse(row.attempt) as EventAttempt),
      attemptIds: attempts.map(({ id }) => id),
      full: page.full || changes.full || attempts.length === BATCH_ATTEMPTS,
    };
  }

  /** No attempt goes ahead of its event, which a move could then put into another database. */
  #nextAttempts(ranges: readonly SeqRange[], lastSeq: number, limit: number): { id: number; attempt: string }[] {
    const query = `
      SELECT attempts.id, attempt FROM json_each(?)
      CROSS JOIN attempts ON seq BETWEEN value ->> 0 AND min(value ->> 1, ?) LIMIT ?`;
    return this.#storage.all(query, JSON.stringify(ranges.map(({ first, last }) => [first, last])), lastSeq, limit);
  }

  #nextChanges(): Pick<UnarchivedBatch, "changed" | "lastChangeId" | "leftOver" | "full"> {
    const query = "SELECT id, seqs FROM changes ORDER BY id LIMIT ?";
    const rows = this.#storage.all<{ id: number; seqs: string }>(query, BATCH_EVENTS + 1);
    const entries = rows.map(({ id, seqs }) => ({ id, seqs: JSON.parse(seqs) as number[] }));
    const taken = takePage(entries, {
      count: BATCH_EVENTS,
      weight: { of: ({ seqs }) => seqs.length, most: BATCH_EVENTS - 1 },
    });
    // A later event is written whole, with whatever state it has then.
    const seqs = [...new Set(taken.items.flatMap(({ seqs }) => seqs))].filter((seq) => seq <= this.archivedSeq);
    const weight = { of: ({ deliveries }: HeldEvent) => weightOf({ length: 0, deliveries }), most: BATCH_LENGTH };
    const page = takePage(this.#statesOf(seqs), { count: 2 * BATCH_EVENTS, weight });
    return {
      changed: page.items,
      lastChangeId: taken.items.at(-1)?.id ?? 0,
      leftOver: seqs.filter((seq) => seq >= (page.next?.seq ?? NEVER)),
      full: taken.full || page.full,
    };
  }

  /** In `seq` order, read a few at a time as they are asked for. */
  *#statesOf(seqs: readonly number[]): Iterable<HeldEvent> {
    const left = seqs.toSorted((a, b) => a - b);
    while (left.length > 0) yield* this.#held.states(left.splice(0, 20)).values();
  }

  /** Call when the batch has been dealt with. Its attempts that are not among `attemptIds` are offered again. */
  confirm(tx: Tx, batch: UnarchivedBatch, reachable: readonly SeqRange[]): void {
    const last = batch.added.at(-1);
    if (last) Object.assign(this.#editProgress(tx), { seq: last.seq, acceptedAt: last.acceptedAt });
    if (batch.lastChangeId) tx.run("DELETE FROM changes WHERE id <= ?", batch.lastChangeId);
    if (batch.attemptIds.length > 0) {
      tx.run("DELETE FROM attempts WHERE id IN (SELECT value FROM json_each(?))", JSON.stringify(batch.attemptIds));
    }
    this.checkWaiting(tx, reachable);
    for (const seq of batch.leftOver) this.markDirty(tx, seq);
  }

  /** Works out `waitingSince` afresh. Attempts outside the `reachable` ranges do not count as waiting. */
  checkWaiting(tx: Tx, reachable: readonly SeqRange[] = EVERY_SEQ): void {
    const since = this.#findWaitingSince(tx.now, reachable);
    this.#memory().waitingSince = since;
    if (since !== undefined) tx.wakeAt(since + ARCHIVE_DELAY_MS, WRITE_JOB);
  }

  #findWaitingSince(now: number, reachable: readonly SeqRange[]): number | undefined {
    const [oldest] = this.#held.statesAfter(this.archivedSeq);
    if (oldest) return Math.min(oldest.acceptedAt, now);
    const hasChanges = this.#storage.all("SELECT 1 FROM changes LIMIT 1").length > 0;
    return hasChanges || this.#nextAttempts(reachable, this.archivedSeq, 1).length > 0 ? now : undefined;
  }

  lastWriteTo(database: string): Written | undefined {
    return this.#progress.get("last")?.written?.[database];
  }

  /** The last write shares a row with `archivedSeq`, so that a batch of new events pays nothing for it. */
  setLastWrite(tx: Tx, database: string, event: Written | undefined): void {
    const progress = this.#editProgress(tx);
    const written = event && { seq: event.seq, revision: event.revision, acceptedAt: event.acceptedAt };
    progress.written = { ...progress.written, [database]: written };
  }

  #editProgress(tx: Tx): Progress {
    return this.#progress.edit(tx, "last", () => ({ seq: 0, acceptedAt: 0 }));
  }
}
