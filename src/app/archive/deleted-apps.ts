import type { ArchiveAddress } from "../../store/segments.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";

/** Deleted apps of this name whose rows are still in D1, by their number. */
export class DeletedApps extends Records<ArchiveAddress> implements Owner {
  readonly owns: Ownership = { kinds: ["deletedApps"], personalData: "none" };

  constructor(storage: Storage) {
    super(storage, "deletedApps");
  }

  /** The databases in which the deleted app may still have rows. */
  databasesOf(number: number): string[] {
    const address = this.get(String(number));
    return address ? [...new Set((address.segments ?? [address]).map(({ database }) => database))] : [];
  }

  markCleared(tx: Tx, number: number, database: string): void {
    const left = this.databasesOf(number).filter((name) => name !== database);
    const segments = left.map((name) => ({ database: name, firstSeq: 0, since: 0 }));
    if (left[0] === undefined) this.delete(tx, String(number));
    else this.set(tx, String(number), { number, database: left[0], segments });
  }
}
