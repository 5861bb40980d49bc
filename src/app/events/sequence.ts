import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";

/** Blocks start small: an object that wakes for each login would otherwise leave gaps that spread out D1's index. */
const FIRST_BLOCK = 4;
const GROWTH = 8;
const LARGEST_BLOCK = 1000;

/** Hands out `seq` from reserved blocks, so that most calls write nothing. A restart skips the rest of the block. */
export class Sequence implements Owner {
  readonly owns: Ownership = { kinds: ["sequence"], personalData: "none" };
  readonly #records: Records<number>;
  readonly #memory: () => { last: number; block: number };

  constructor(storage: Storage) {
    this.#records = new Records(storage, "sequence");
    this.#memory = storage.memory(() => ({ last: this.#reserved, block: FIRST_BLOCK }));
  }

  get #reserved(): number {
    return this.#records.get("reserved") ?? 0;
  }

  /** No `seq` given out so far is higher. */
  get last(): number {
    return this.#memory().last;
  }

  next(tx: Tx): number {
    const memory = this.#memory();
    if (memory.last === this.#reserved) {
      this.#records.set(tx, "reserved", memory.last + memory.block);
      memory.block = Math.min(memory.block * GROWTH, LARGEST_BLOCK);
    }
    return ++memory.last;
  }
}
