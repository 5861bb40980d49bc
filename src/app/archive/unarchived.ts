import type { EventAttempt } from "../../model/delivery/stored-event.ts";
import { REDIRECT_ERROR } from "../../model/people/erase.ts";
import { MAX_SEQ, type SeqRange } from "../../store/keys.ts";
import type { Written } from "../../store/survey.ts";
import type { ArchiveBatch } from "../../store/write-events.ts";
import { type HeldEvent, type HeldEvents, weightOf } from "../delivery/held-events.ts";
import { Records, type Storage } from "../storage/storage.ts";

const BATCH_EVENTS = 500;
const BATCH_ATTEMPTS = 500;
/** Characters of events in one batch, which bounds memory. */
const BATCH_LENGTH = 2_000_000;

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
  /** New events go in `seq` order, up to the first that this turns down. */
  isReady(event: HeldEvent): boolean;
  /** Characters of new events. */
  maxLength: number;
  /** Attempts outside these stay where they are. */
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

/** What D1 does not have yet: new events, changes to those it has, and attempts. */
export class Unarchived {
  readonly #held: HeldEvents;
  readonly #storage: Storage;
  readonly #progress: Records<Progress>;
  readonly #changed = new Set<number>();
  /** Events up to here have been read for D1, so a change to one must be written again. */
  #readSeq: number;
  #lastAcceptedAt: number;
  /** Since when something waits to be written to D1. */
  waitingSince: number | undefined;

  constructor(storage: Storage, held: HeldEvents, now: number) {
    this.#storage = storage;
    this.#progress = new Records(storage, "archived");
    this.#held = held;
    this.#readSeq = this.archivedSeq;
    this.#lastAcceptedAt = Math.max(this.#held.newest()?.acceptedAt ?? 0, this.lastArchived.acceptedAt);
    this.noteWaiting(now);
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

  /** Never before an earlier event's, even if the clock steps back: searches by time rely on it. */
  acceptanceTime(now: number): number {
    this.#lastAcceptedAt = Math.max(this.#lastAcceptedAt, now);
    return this.#lastAcceptedAt;
  }

  /** Has a new or changed event looked at when D1 is next written. */
  touch(seq: number, now: number): void {
    this.waitingSince ??= now;
    if (seq > this.#readSeq) return;
    this.#changed.add(seq);
    this.#storage.beforeCommit(this.#logChanges);
  }

  /** One row for all the changes of a transaction, where a flag on each event would cost an index entry each. */
  readonly #logChanges = (): void => {
    this.#storage.run("INSERT INTO changes (seqs) VALUES (?)", JSON.stringify([...this.#changed]));
    this.#changed.clear();
  };

  addAttempt(attempt: EventAttempt): void {
    this.#storage.run("INSERT INTO attempts (seq, attempt) VALUES (?, ?)", attempt.seq, JSON.stringify(attempt));
  }

  /** Those that are not in D1 yet. */
  attemptsOf(seq: number): EventAttempt[] {
    const rows = this.#storage.all<{ attempt: string }>("SELECT attempt FROM attempts WHERE seq = ?", seq);
    return rows.map((row) => JSON.parse(row.attempt) as EventAttempt);
  }

  eraseAnswers(seq: number): void {
    const error = "iif(attempt ->> 'statusCode' BETWEEN 300 AND 399, ?, attempt ->> 'error')";
    const query = `UPDATE attempts SET attempt = json_set(attempt, '$.responseBody', NULL, '$.error', ${error})`;
    this.#storage.run(`${query} WHERE seq = ?`, REDIRECT_ERROR, seq);
  }

  nextBatch(rules: BatchRules): UnarchivedBatch {
    const { added, full } = this.#nextEvents(rules);
    const changes = this.#nextChanges();
    const lastSeq = added.at(-1)?.seq ?? this.archivedSeq;
    const attempts = this.#nextAttempts(rules.reachable, lastSeq, BATCH_ATTEMPTS);
    this.#readSeq = Math.max(this.#readSeq, lastSeq);
    return {
      ...changes,
      added,
      attempts: attempts.map((row) => JSON.parse(row.attempt) as EventAttempt),
      attemptIds: attempts.map(({ id }) => id),
      full: full || changes.full || attempts.length === BATCH_ATTEMPTS,
    };
  }

  /** None goes ahead of its event, which a move could then put into another database. */
  #nextAttempts(ranges: readonly SeqRange[], lastSeq: number, limit: number): { id: number; attempt: string }[] {
    const query = `
      SELECT attempts.id, attempt FROM json_each(?)
      CROSS JOIN attempts ON seq BETWEEN value ->> 0 AND min(value ->> 1, ?) LIMIT ?`;
    return this.#storage.all(query, JSON.stringify(ranges.map(({ first, last }) => [first, last])), lastSeq, limit);
  }

  #nextEvents({ isReady, maxLength }: BatchRules): Pick<UnarchivedBatch, "added" | "full"> {
    const events: HeldEvent[] = [];
    let length = 0;
    let full = false;
    for (const event of this.#held.statesAfter(this.archivedSeq)) {
      if (!isReady(event)) break;
      full = events.length === BATCH_EVENTS || length > Math.min(maxLength, BATCH_LENGTH);
      if (full) break;
      events.push(event);
      length += weightOf(event);
    }
    return { added: this.#held.read(events.map(({ seq }) => seq)), full };
  }

  #nextChanges(): Pick<UnarchivedBatch, "changed" | "lastChangeId" | "leftOver" | "full"> {
    const rows = this.#storage.all<{ id: number; seqs: string }>(`SELECT id, seqs FROM changes ORDER BY id LIMIT 100`);
    const seqs = new Set<number>();
    let lastChangeId = 0;
    for (const row of rows) {
      if (seqs.size >= BATCH_EVENTS) break;
      for (const seq of JSON.parse(row.seqs) as number[]) seqs.add(seq);
      lastChangeId = row.id;
    }
    // A later event is written whole, with whatever state it has then.
    const leftOver = [...seqs].filter((seq) => seq <= this.archivedSeq);
    const changed: HeldEvent[] = [];
    for (let length = 0; leftOver.length > 0 && length <= BATCH_LENGTH; ) {
      for (const event of this.#held.states(leftOver.splice(0, 20)).values()) {
        changed.push(event);
        length += weightOf({ length: 0, deliveries: event.deliveries });
      }
    }
    return {
      changed,
      lastChangeId,
      leftOver,
      full: leftOver.length > 0 || rows.length === 100 || seqs.size >= BATCH_EVENTS,
    };
  }

  /** The batch has been dealt with. Its attempts that are not among `attemptIds` are offered again. */
  confirm(batch: UnarchivedBatch, reachable: readonly SeqRange[], now: number): void {
    const last = batch.added.at(-1);
    if (last) Object.assign(this.#editProgress(), { seq: last.seq, acceptedAt: last.acceptedAt });
    if (batch.lastChangeId) this.#storage.run("DELETE FROM changes WHERE id <= ?", batch.lastChangeId);
    if (batch.attemptIds.length > 0) {
      const query = "DELETE FROM attempts WHERE id IN (SELECT value FROM json_each(?))";
      this.#storage.run(query, JSON.stringify(batch.attemptIds));
    }
    this.noteWaiting(now, reachable);
    for (const seq of batch.leftOver) this.touch(seq, now);
  }

  /** Works out `waitingSince` afresh. */
  noteWaiting(now: number, reachable: readonly SeqRange[] = [{ first: 0, last: MAX_SEQ }]): void {
    const [oldest] = this.#held.statesAfter(this.archivedSeq);
    const hasOthers = (): boolean =>
      this.#storage.all("SELECT 1 FROM changes LIMIT 1").length > 0 ||
      this.#nextAttempts(reachable, this.archivedSeq, 1).length > 0;
    if (oldest) this.waitingSince = Math.min(oldest.acceptedAt, now);
    else this.waitingSince = hasOthers() ? now : undefined;
  }

  lastWriteTo(database: string): Written | undefined {
    return this.#progress.get("last")?.written?.[database];
  }

  /** It shares a row with `archivedSeq`, so that a batch of new events pays nothing for it. */
  setLastWrite(database: string, event: Written | undefined): void {
    const progress = this.#editProgress();
    const written = event && { seq: event.seq, revision: event.revision, acceptedAt: event.acceptedAt };
    progress.written = { ...progress.written, [database]: written };
  }

  #editProgress(): Progress {
    return this.#progress.edit("last", () => ({ seq: 0, acceptedAt: 0 }));
  }
}
