import { RECORD_KINDS, type RecordKind } from "./record-kinds.ts";
import type { Storage } from "./storage.ts";
import type { Tx } from "./transaction.ts";

/** A small set of JSON values of one kind. Each is a row of the `records` table, and all are kept in memory. */
export class Records<T> {
  readonly #kind: string;
  readonly #memory: () => { values: Map<string, T>; unsaved: Set<string> };

  /** Nothing is read until a value is first asked for. */
  constructor(storage: Storage, kind: RecordKind) {
    this.#kind = RECORD_KINDS[kind];
    this.#memory = storage.memory(() => {
      const query = "SELECT name, value FROM records WHERE kind = ?";
      const rows = storage.created ? storage.all<{ name: string; value: string }>(query, this.#kind) : [];
      return { values: new Map(rows.map(({ name, value }) => [name, JSON.parse(value) as T])), unsaved: new Set() };
    });
  }

  get(name: string): T | undefined {
    return this.#memory().values.get(name);
  }

  entries(): [string, T][] {
    return [...this.#memory().values];
  }

  values(): T[] {
    return [...this.#memory().values.values()];
  }

  set(tx: Tx, name: string, value: T): void {
    tx.run(
      "INSERT OR REPLACE INTO records (kind, name, value) VALUES (?, ?, ?)",
      this.#kind,
      name,
      JSON.stringify(value),
    );
    this.#memory().values.set(name, value);
  }

  /** Gives the value, to be changed in place. It is written once, when the transaction ends. */
  edit(tx: Tx, name: string, initial: () => T): T {
    const { values, unsaved } = this.#memory();
    const value = values.get(name) ?? initial();
    values.set(name, value);
    unsaved.add(name);
    tx.beforeCommit(this.#saveEdits);
    return value;
  }

  delete(tx: Tx, name: string): void {
    const { values, unsaved } = this.#memory();
    if (!values.delete(name)) return;
    tx.run("DELETE FROM records WHERE kind = ? AND name = ?", this.#kind, name);
    unsaved.delete(name);
  }

  readonly #saveEdits = (tx: Tx): void => {
    const { values, unsaved } = this.#memory();
    for (const name of unsaved) this.set(tx, name, values.get(name) as T);
    unsaved.clear();
  };
}
