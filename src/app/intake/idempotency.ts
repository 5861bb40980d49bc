import type { Accepted } from "../../model/calls/calls.ts";
import { ServiceError } from "../../model/errors.ts";
import { DAY_MS } from "../../model/limits.ts";
import type { Storage } from "../storage/storage.ts";

const REMEMBER_MS = 3 * DAY_MS;
const FORGET_STEP = 1000;

export interface Idempotency {
  key: string;
  /** Of the call's events. The first is stored; there is a second during a change of the encryption key. */
  fingerprints: string[];
}

export function recall(storage: Storage, { key, fingerprints }: Idempotency): Accepted | undefined {
  const query = "SELECT fingerprint, answer FROM idempotency WHERE key = ?";
  const [row] = storage.all<{ fingerprint: string; answer: string }>(query, JSON.stringify(key));
  if (!row) return undefined;
  if (fingerprints.includes(row.fingerprint)) return { ...(JSON.parse(row.answer) as Accepted), duplicate: true };
  const message = "idempotency_key: was already used for other events; give each operation its own key";
  throw new ServiceError("IdempotencyKeyReused", message, { field: "idempotency_key" });
}

export function remember(storage: Storage, { key, fingerprints }: Idempotency, answer: Accepted, now: number): void {
  const query = "INSERT INTO idempotency (key, created_at, fingerprint, answer) VALUES (?, ?, ?, ?)";
  // As JSON, because SQLite's UTF-8 would make all unpaired surrogates one character.
  storage.run(query, JSON.stringify(key), now, fingerprints[0] as string, JSON.stringify(answer));
}

/** One bounded step; true if there is more to forget. Ids rise with time, so this needs no index. */
export function forgetOldKeys(storage: Storage, now: number): boolean {
  const query = `DELETE FROM idempotency
    WHERE id IN (SELECT id FROM idempotency ORDER BY id LIMIT ${FORGET_STEP}) AND created_at < ? RETURNING 1`;
  return storage.all(query, now - REMEMBER_MS).length === FORGET_STEP;
}
