import { Records, type Storage } from "./storage.ts";

const BLOCK = 1000;

/** Hands out `seq` from reserved blocks, so that most calls write nothing. A restart skips the block's rest. */
export class Sequence {
  readonly #records: Records<number>;
  #reserved: number;
  #last: number;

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
      this.#records.set("reserved", this.#reserved + BLOCK);
      this.#reserved += BLOCK;
    }
    return ++this.#last;
  }
}
