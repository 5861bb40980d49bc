import { NEVER } from "../../model/limits.ts";

/** Decides when a wake-up needs the alarm, and sets it. */
export interface Waker {
  alarmTimeFor(time: number, job?: string): number;
  ringBy(time: number): void;
}

/** One transaction on the object's storage. A function that writes takes a `Tx`; only `Storage.write` makes one. */
export interface Tx {
  readonly now: number;
  /** Runs a statement that writes. True if it changed a row. */
  run(query: string, ...values: SqlStorageValue[]): boolean;
  /** Runs a statement that writes, and gives the rows of its `RETURNING` clause. */
  returning<Row>(query: string, ...values: SqlStorageValue[]): Row[];
  /** Runs `write` once at the end of the transaction, however often it is asked for. */
  beforeCommit(write: (tx: Tx) => void): void;
  /** For what a rollback could not take back, such as a log line or a queue message. */
  afterCommit(effect: () => void): void;
  /** Has the alarm ring by `time`. With the name of a job, it does not ring before that job's backoff has ended. */
  wakeAt(time: number, job?: string): void;
}

export class Transaction implements Tx {
  readonly now = Date.now();
  /** Whether storage or memory may differ from what they were at the start. */
  hasChanged = false;
  readonly #sql: SqlStorage;
  readonly #waker: Waker;
  readonly #lastWrites = new Set<(tx: Tx) => void>();
  readonly #effects: (() => void)[] = [];
  #alarmTime = NEVER;

  constructor(sql: SqlStorage, waker: Waker) {
    this.#sql = sql;
    this.#waker = waker;
  }

  run(query: string, ...values: SqlStorageValue[]): boolean {
    this.hasChanged = true;
    return this.#sql.exec(query, ...values).rowsWritten > 0;
  }

  returning<Row>(query: string, ...values: SqlStorageValue[]): Row[] {
    this.hasChanged = true;
    return this.#sql.exec(query, ...values).toArray() as Row[];
  }

  beforeCommit(write: (tx: Tx) => void): void {
    this.hasChanged = true;
    this.#lastWrites.add(write);
  }

  afterCommit(effect: () => void): void {
    this.#effects.push(effect);
  }

  wakeAt(time: number, job?: string): void {
    this.#alarmTime = Math.min(this.#alarmTime, this.#waker.alarmTimeFor(time, job));
  }

  finishWrites(): void {
    for (const write of this.#lastWrites) {
      // A later write may ask for this one again.
      this.#lastWrites.delete(write);
      write(this);
    }
  }

  /** Call right after the commit. With no await in between, the alarm is stored together with the writes. */
  runEffects(): void {
    this.#waker.ringBy(this.#alarmTime);
    for (const effect of this.#effects) effect();
  }
}
