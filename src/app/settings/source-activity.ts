import { MINUTE_MS } from "../../model/limits.ts";
import type { Sighting } from "../../protocol/sources.ts";
import { type Owner, type Ownership, Records, type Storage } from "../core/index.ts";

/** A busy source, or a stranger, then costs at most 288 writes a day for each kind of sighting. */
const REWRITE_AFTER_MS = 5 * MINUTE_MS;

/** What the app has last seen of its sources, for the set-up page. The Worker names the kinds, from a fixed list. */
export class SourceActivity implements Owner {
  readonly owns: Ownership = { kinds: ["sourceActivity"], personalData: "none" };
  readonly #storage: Storage;
  readonly #records: Records<Sighting>;

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#records = new Records(storage, "sourceActivity");
  }

  note(source: string, kind: string, text?: string): void {
    const name = `${source} ${kind}`;
    const last = this.#records.get(name);
    if (last && last.text === text && Date.now() - last.at < REWRITE_AFTER_MS) return;
    this.#storage.write((tx) => this.#records.set(tx, name, { at: tx.now, text }));
  }

  /** By kind. */
  of(source: string): Record<string, Sighting> {
    const prefix = `${source} `;
    const own = this.#records.entries().filter(([name]) => name.startsWith(prefix));
    return Object.fromEntries(own.map(([name, sighting]) => [name.slice(prefix.length), sighting]));
  }
}
