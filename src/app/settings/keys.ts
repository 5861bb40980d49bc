import { type AppKey, invalidToken, type Scope } from "../../model/admin/scopes.ts";
import { ServiceError } from "../../model/errors.ts";
import { Records, type Storage } from "../storage/storage.ts";

/** The app's API keys, by their hash. They live here so that a call over HTTP does not depend on D1. */
export class Keys {
  readonly #records: Records<AppKey>;

  constructor(storage: Storage) {
    this.#records = new Records(storage, "key");
  }

  scopesOf(hash: string): Scope[] {
    const key = this.#records.get(hash);
    if (key) return key.scopes;
    throw invalidToken();
  }

  list(): AppKey[] {
    return this.#records.values().sort((a, b) => a.created_at.localeCompare(b.created_at));
  }

  add(hash: string, scopes: Scope[], now: number): AppKey {
    const key = { id: crypto.randomUUID(), scopes: [...new Set(scopes)], created_at: new Date(now).toISOString() };
    this.#records.set(hash, key);
    return key;
  }

  remove(id: string): void {
    const [hash] = this.#records.entries().find(([, key]) => key.id === id) ?? [];
    if (hash === undefined) throw new ServiceError("KeyNotFound", "The app has no key with this id.");
    this.#records.delete(hash);
  }
}
