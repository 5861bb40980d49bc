/** Small helpers over the object's SQLite database. */

import { APP_TABLES, LASTING_RECORDS, MIGRATIONS } from "./schema.ts";

const SIZE_MAX_AGE_MS = 250;

export class Storage {
  readonly #sql: SqlStorage;
  readonly #beforeCommit = new Set<() => void>();
  #afterCommit: (() => void)[] = [];
  /** False until an app is first created here: a call for an unknown app must leave nothing stored. */
  #created: boolean;
  #size = { at: 0, bytes: 0 };

  constructor(storage: DurableObjectStorage) {
    this.#sql = storage.sql;
    this.#created = this.all("SELECT 1 FROM sqlite_master WHERE name = 'records'").length > 0;
    if (this.#created) storage.transactionSync(() => this.migrate());
  }

  get created(): boolean {
    return this.#created;
  }

  get bytes(): number {
    return this.#sql.databaseSize;
  }

  /** The size as of the last quarter second. Asking for it is a tenth of what accepting an event costs. */
  get recentBytes(): number {
    const now = Date.now();
    if (Math.abs(now - this.#size.at) > SIZE_MAX_AGE_MS) this.#size = { at: now, bytes: this.bytes };
    return this.#size.bytes;
  }

  migrate(): void {
    const version = new Records<number>(this, "schema").get("version") ?? 0;
    if (version > MIGRATIONS.length) throw new Error("This app's storage was written by a newer release");
    if (version === MIGRATIONS.length) return;
    for (const migration of MIGRATIONS.slice(version)) migration(this.#sql);
    this.#created = true;
    new Records<number>(this, "schema").set("version", MIGRATIONS.length);
  }

  eraseApp(): void {
    for (const table of APP_TABLES) this.run(`DELETE FROM ${table}`);
    this.run("DELETE FROM records WHERE kind NOT IN (SELECT value FROM json_each(?))", JSON.stringify(LASTING_RECORDS));
  }

  /** True if it changed a row. */
  run(query: string, ...values: SqlStorageValue[]): boolean {
    return this.#sql.exec(query, ...values).rowsWritten > 0;
  }

  all<Row>(query: string, ...values: SqlStorageValue[]): Row[] {
    return this.#sql.exec(query, ...values).toArray() as Row[];
  }

  /** One row at a time, for a result that may not fit in memory. */
  each<Row>(query: string, ...values: SqlStorageValue[]): Iterable<Row> {
    return this.#sql.exec(query, ...values) as Iterable<Row>;
  }

  /** Runs `write` once at the end of the transaction, however often it is asked for. */
  beforeCommit(write: () => void): void {
    this.#beforeCommit.add(write);
  }

  /** For log lines, which a rollback could not take back. */
  afterCommit(effect: () => void): void {
    this.#afterCommit.push(effect);
  }

  /** Ends a transaction's work, and returns what is to happen once it has committed. */
  finish(): (() => void)[] {
    for (const write of this.#beforeCommit) write();
    this.#beforeCommit.clear();
    const effects = this.#afterCommit;
    this.#afterCommit = [];
    return effects;
  }
}

/** A small set of JSON values of one kind, all in memory and each stored as a row. */
export class Records<T> {
  readonly #storage: Storage;
  readonly #kind: string;
  readonly #values = new Map<string, T>();
  readonly #unsaved = new Set<string>();

  constructor(storage: Storage, kind: string) {
    this.#storage = storage;
    this.#kind = kind;
    if (!storage.created) return;
    const rows = storage.all<{ name: string; value: string }>("SELECT name, value FROM records WHERE kind = ?", kind);
    for (const { name, value } of rows) this.#values.set(name, JSON.parse(value) as T);
  }

  get(name: string): T | undefined {
    return this.#values.get(name);
  }

  entries(): [string, T][] {
    return [...this.#values];
  }

  values(): T[] {
    return [...this.#values.values()];
  }

  set(name: string, value: T): void {
    this.#storage.run("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", this.#kind, name, JSON.stringify(value));
    this.#values.set(name, value);
  }

  /** The value, to be changed in place. It is written once, when the transaction ends. */
  edit(name: string, initial: () => T): T {
    const value = this.#values.get(name) ?? initial();
    this.#values.set(name, value);
    this.#unsaved.add(name);
    this.#storage.beforeCommit(this.#save);
    return value;
  }

  delete(name: string): void {
    this.#storage.run("DELETE FROM records WHERE kind = ? AND name = ?", this.#kind, name);
    this.#values.delete(name);
    this.#unsaved.delete(name);
  }

  readonly #save = (): void => {
    for (const name of this.#unsaved) this.set(name, this.#values.get(name) as T);
    this.#unsaved.clear();
  };
}
