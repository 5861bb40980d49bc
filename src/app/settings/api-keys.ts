import { type AppKey, invalidToken, requireScope, type Scope } from "../../model/admin/scopes.ts";
import { ServiceError } from "../../model/errors.ts";
import { HOUR_MS } from "../../model/limits.ts";
import { isoTime } from "../../model/values/time.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";

/** The app's API keys, by their hash. They live in the object so that a call over HTTP does not depend on D1. */
export class ApiKeys implements Owner {
  readonly owns: Ownership = { kinds: ["apiKeys"], personalData: "none" };
  readonly #storage: Storage;
  readonly #records: Records<AppKey>;

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#records = new Records(storage, "apiKeys");
  }

  /** Also records the use, to the hour, so that a busy key costs one written row an hour. */
  scopesOf(hash: string): Scope[] {
    const key = this.#find(hash);
    const hour = isoTime(Math.floor(Date.now() / HOUR_MS) * HOUR_MS);
    try {
      if (key.last_used_at !== hour)
        this.#storage.write((tx) => this.#records.set(tx, hash, { ...key, last_used_at: hour }));
    } catch {
      // Storage that is full must not lock out the calls that read, or that make room.
    }
    return key.scopes;
  }

  /** An auth service's key is checked with its call, so that a call over HTTP still needs only one call to the object. */
  requirePublisher(hash: string | undefined): void {
    if (hash !== undefined) requireScope(this.scopesOf(hash), "publish");
  }

  idOf(hash: string): string {
    return this.#find(hash).id;
  }

  list(): AppKey[] {
    return this.#records.values().sort((a, b) => a.created_at.localeCompare(b.created_at));
  }

  add(tx: Tx, hash: string, scopes: Scope[], name: string | null): AppKey {
    const key = { id: crypto.randomUUID(), name, scopes: [...new Set(scopes)], created_at: isoTime(tx.now) };
    this.#records.set(tx, hash, key);
    return key;
  }

  remove(tx: Tx, id: string): void {
    const [hash] = this.#records.entries().find(([, key]) => key.id === id) ?? [];
    if (hash === undefined) throw new ServiceError("KeyNotFound", "The app has no key with this id.");
    this.#records.delete(tx, hash);
  }

  #find(hash: string): AppKey {
    const key = this.#records.get(hash);
    if (key) return key;
    throw invalidToken();
  }
}
