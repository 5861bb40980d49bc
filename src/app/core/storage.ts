import { ServiceError } from "../../model/errors.ts";
import { migrate, RECORDS_TABLE } from "./migrations.ts";
import type { Owner, Ownership } from "./owner.ts";
import { LASTING_KINDS, RECORD_KINDS } from "./record-kinds.ts";
import { Transaction, type Tx, type Waker } from "./transaction.ts";

/** The object's SQLite database: reads, transactions, and memory that is kept in step with it. */
export class Storage implements Owner {
  readonly owns: Ownership = { tables: ["records"], kinds: ["schema"], personalData: "none" };
  readonly #durable: DurableObjectStorage;
  readonly #waker: Waker;
  /** Rises whenever memory is dropped. Compare it after an await, to see whether that has happened meanwhile. */
  generation = 0;
  /** By table, the statements that create the tables which no migration creates. */
  #addedTables: [table: string, statements: string][] = [];
  readonly #open = this.memory(() => ({ created: this.#upgrade() }));

  constructor(durable: DurableObjectStorage, waker: Waker) {
    this.#durable = durable;
    this.#waker = waker;
  }

  /** Call once, before the first read. */
  addTablesOf(owners: readonly Owner[]): void {
    this.#addedTables = owners.flatMap(({ owns }) => Object.entries(owns.newTables ?? {}));
  }

  /** False until an app is first created here: a call for an unknown app must leave nothing stored. */
  get created(): boolean {
    return this.#open().created;
  }

  get bytes(): number {
    return this.#durable.sql.databaseSize;
  }

  /**
   * Gives a getter for something that is loaded from storage on first use, and then kept. A rollback does not undo
   * memory, so after one the value is loaded again. Keep the getter across an await, never its value.
   */
  memory<T>(load: () => T): () => T {
    let loaded: { generation: number; value: T } | undefined;
    return () => {
      if (loaded?.generation !== this.generation) loaded = { generation: this.generation, value: load() };
      return loaded.value;
    };
  }

  all<Row>(query: string, ...values: SqlStorageValue[]): Row[] {
    this.#open();
    return this.#durable.sql.exec(query, ...values).toArray() as Row[];
  }

  /** Runs `work` as one transaction. If it throws, nothing is written. Do not call it inside another transaction. */
  write<T>(work: (tx: Tx) => T): T {
    this.#open();
    const tx = new Transaction(this.#durable.sql, this.#waker);
    let result: T;
    try {
      result = this.#durable.transactionSync(() => {
        const value = work(tx);
        tx.finishWrites();
        return value;
      });
    } catch (error) {
      // Memory is kept after a plain refusal, so that refused calls do not load the backlog again and again.
      if (tx.hasChanged || !(error instanceof ServiceError)) this.generation++;
      throw error;
    }
    tx.runEffects();
    return result;
  }

  /** Creates the tables, unless they are there. */
  create(tx: Tx): void {
    if (this.created) return;
    tx.run(RECORDS_TABLE);
    this.#migrate(["records"]);
    this.#open().created = true;
  }

  /** Empties every table, also one that a later release has added. */
  eraseApp(tx: Tx): void {
    for (const table of this.#tableNames()) if (table !== "records") tx.run(`DELETE FROM "${table}"`);
    const lasting = JSON.stringify(LASTING_KINDS.map((kind) => RECORD_KINDS[kind]));
    tx.run("DELETE FROM records WHERE kind NOT IN (SELECT value FROM json_each(?))", lasting);
    tx.afterCommit(() => this.generation++);
  }

  /** Without the platform's own tables, whose names start with an underscore. */
  #tableNames(): string[] {
    const query =
      "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*' AND name NOT GLOB 'sqlite_*'";
    return this.#durable.sql
      .exec<{ name: string }>(query)
      .toArray()
      .map(({ name }) => name);
  }

  /** False if there is nothing to upgrade, because the tables were never created. */
  #upgrade(): boolean {
    const tables = this.#tableNames();
    if (!tables.includes("records")) return false;
    this.#durable.transactionSync(() => this.#migrate(tables));
    return true;
  }

  #migrate(tables: readonly string[]): void {
    migrate(this.#durable.sql);
    for (const [table, statements] of this.#addedTables)
      if (!tables.includes(table)) this.#durable.sql.exec(statements);
  }
}
