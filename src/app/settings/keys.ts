import { type AppKey, invalidToken, type Scope } from "../../model/admin/scopes.ts";
import { ServiceError } from "../../model/errors.ts";
import { isoTime } from "../../model/values/time.ts";
import { Records, type Storage } from "../storage/storage.ts";

const HOUR_MS = 3_600_000;

/** The app's API keys, by their hash. They live here so that a call over HTTP does not depend on D1. */
export class Keys {
  readonly #records: Records<AppKey>;

  constructor(storage: Storage) {
    this.#records = new Records(storage, "key");
  }

  /** Also notes the use, to the hour, so that a busy key costs one written row an hour. */
  scopesOf(hash: string): Scope[] {
    const key = this.#find(hash);
    const hour = isoTime(Math.floor(Date.now() / HOUR_MS) * HOUR_MS);
    try {
      if (key.last_used_at !== hour) this.#records.set(hash, { ...key, last_used_at: hour });
    } catch {
      // Storage that is full must not lock out the calls that read, or that make room.
    }
    return key.scopes;
  }

  idOf(hash: string): string {
    return this.#find(hash).id;
  }

  list(): AppKey[] {
    return this.#records.values().sort((a, b) => a.created_at.localeCompare(b.created_at));
  }

  add(hash: string, scopes: Scope[], name: string | null, now: number): AppKey {
    const key = { id: crypto.randomUUID(), name, scopes: [...new Set(scopes)], created_at: isoTime(now) };
    this.#records.set(hash, key);
    return key;
  }

  remove(id: string): void {
    const [hash] = this.#records.entries().find(([, key]) => key.id === id) ?? [];
    if (hash === undefined) throw new ServiceError("KeyNotFound", "The app has no key with this id.");
    this.#records.delete(hash);
  }

  #find(hash: string): AppKey {
    const key = this.#records.get(hash);
    if (key) return key;
    throw invalidToken();
  }
}
