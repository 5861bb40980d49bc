import type { People } from "../../model/people/names.ts";
import type { RecordKind } from "./record-kinds.ts";
import type { Tx } from "./transaction.ts";

/** What one module stores. No other module reads or writes these tables and record kinds. */
export interface Ownership {
  /** Tables that a migration creates. */
  tables?: readonly string[];
  /** By table, the statements that create it. They run once in each object, and need no new schema version. */
  newTables?: Record<string, string>;
  kinds?: readonly RecordKind[];
  /**
   * How an erasure reaches what is stored here:
   * - `"none"`: nothing here names a person.
   * - `"in events or decisions"`: it belongs to an event or a decision, and goes when erasure reaches that.
   * - A function, which erasure calls just before it completes. It must find the person's rows by an index.
   */
  personalData: "none" | "in events or decisions" | ((tx: Tx, person: People) => void);
}

export interface Owner {
  readonly owns: Ownership;
}
