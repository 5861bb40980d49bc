/** The object's SQLite database: its schema, and small helpers over it. */

import { PEOPLE_SCHEMA, PEOPLE_TABLES } from "../people/tables.ts";

/** Each entry takes the storage one version up. Released entries never change; append a new one. */
const MIGRATIONS = [
  `CREATE TABLE records (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name)) WITHOUT ROWID;
   CREATE TABLE versions (version INTEGER PRIMARY KEY, created_at INTEGER NOT NULL, document TEXT NOT NULL);
   CREATE TABLE events (
     seq INTEGER PRIMARY KEY, id TEXT NOT NULL, type TEXT NOT NULL, accepted_at INTEGER NOT NULL, subject_id TEXT,
     actor_id TEXT, ordering_key TEXT, revision INTEGER NOT NULL, length INTEGER NOT NULL, deliveries TEXT NOT NULL,
     sealed TEXT, context TEXT NOT NULL, payload TEXT NOT NULL);
   CREATE TABLE journal (id INTEGER PRIMARY KEY, last_seq INTEGER NOT NULL, entries TEXT NOT NULL);
   CREATE TABLE changes (id INTEGER PRIMARY KEY, seqs TEXT NOT NULL);
   CREATE TABLE attempts (id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, attempt TEXT NOT NULL);
   CREATE INDEX attempts_event ON attempts (seq);
   CREATE TABLE schedule (
     handler TEXT NOT NULL, seq INTEGER NOT NULL, open_type TEXT, band TEXT NOT NULL, parked INTEGER NOT NULL,
     due_at INTEGER NOT NULL, clock_start INTEGER, ordering_key TEXT, PRIMARY KEY (handler, seq)) WITHOUT ROWID;
   CREATE INDEX schedule_due ON schedule (handler, parked, band, due_at);
   CREATE INDEX schedule_clock ON schedule (handler, clock_start) WHERE clock_start IS NOT NULL AND parked = 0;
   CREATE INDEX schedule_order ON schedule (handler, ordering_key) WHERE ordering_key IS NOT NULL;
   CREATE TABLE idempotency (
     id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, created_at INTEGER NOT NULL, fingerprint TEXT NOT NULL,
     answer TEXT NOT NULL);
   CREATE TABLE stats (
     span INTEGER NOT NULL, start INTEGER NOT NULL, handler TEXT NOT NULL, counts TEXT NOT NULL,
     PRIMARY KEY (span, start, handler)) WITHOUT ROWID;`,
  `${PEOPLE_SCHEMA} ALTER TABLE events ADD COLUMN flags INTEGER NOT NULL DEFAULT 0;`,
];

const APP_TABLES = [
  "versions",
  "events",
  "journal",
  "changes",
  "attempts",
  "schedule",
  "idempotency",
  "stats",
  ...PEOPLE_TABLES,
];
/** What outlives an app: its `seq`, and the note that its events in D1 are still to be purged. */
const LASTING_RECORDS = ["schema", "sequence", "grave"];

export class Storage {
  readonly #sql: SqlStorage;
  readonly #beforeCommit = new Set<() => void>();
  #afterCommit: (() => void)[] = [];
  /** False until an app is first created here: a call for an unknown app must leave nothing stored. */
  #created: boolean;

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

  migrate(): void {
    const version = new Records<number>(this, "schema").get("version") ?? 0;
    if (version > MIGRATIONS.length) throw new Error("This app's storage was written by a newer release");
    if (version === MIGRATIONS.length) return;
    for (const migration of MIGRATIONS.slice(version)) this.#sql.exec(migration);
    this.#created = true;
    new Records<number>(this, "schema").set("version", MIGRATIONS.length);
  }

  eraseApp(): void {
    for (const table of APP_TABLES) this.run(`DELETE FROM ${table}`);
    this.run("DELETE FROM records WHERE kind NOT IN (SELECT value FROM json_each(?))", JSON.stringify(LASTING_RECORDS));
  }

  run(query: string, ...values: SqlStorageValue[]): void {
    this.#sql.exec(query, ...values);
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
