import { Records, type Storage } from "./storage.ts";

/** Blocks start small: an object that wakes for each login would otherwise leave gaps that spread out D1's index. */
const FIRST_BLOCK = 4;
const GROWTH = 8;
const LARGEST_BLOCK = 1000;

/** Hands out `seq` from reserved blocks, so that most calls write nothing. A restart skips the block's rest. */
export class Sequence {
  readonly #records: Records<number>;
  #reserved: number;
  #last: number;
  #block = FIRST_BLOCK;

  constructor(storage: Storage) {
    this.#records = new Records(storage, "sequence");
    this.#reserved = this.#records.get("reserved") ?? 0;
    this.#last = this.#reserved;
  }

  /** No `seq` given out so far is higher. */
  get last(): number {
    return this.#last;
  }

  next(): number {
    if (this.#last === this.#reserved) {
      this.#records.set("reserved", this.#reserved + this.#block);
      this.#reserved += this.#block;
      this.#block = Math.min(this.#block * GROWTH, LARGEST_BLOCK);
    }
    return ++this.#last;
  }
}
