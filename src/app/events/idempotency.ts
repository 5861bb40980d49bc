import type { Accepted } from "../../model/calls/calls.ts";
import { ServiceError } from "../../model/errors.ts";
import { seqOfEventId } from "../../model/events/event-id.ts";
import { DAY_MS } from "../../model/limits.ts";
import { sizeText, toHex } from "../../model/values/bytes.ts";
import type { Idempotency } from "../../protocol/after.ts";
import {
  findRelease1Call,
  forgetRelease1Calls,
  type Owner,
  type Ownership,
  type Storage,
  type StorageUse,
  type Tx,
} from "../core/index.ts";

const REMEMBER_MS = 3 * DAY_MS;
/** Records are grouped by period and a period is forgotten whole, so that their age needs no index. */
const PERIOD_MS = DAY_MS / 2;
const FORGET_STEP = 500;
const FINGERPRINT_BYTES = 12;
const UUID_BYTES = 16;
const UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}$/;
const KEY_AND_SIZE = "hex(key) AS key, length(CAST(key AS BLOB)) + length(packed) + length(names) AS length";

type RowSize = { key: string; length: number };

/** SQLite adds a header to each record, and random keys leave a third of each page empty. */
function storedBytes(length: number): number {
  return Math.round((length + 12) * 1.4);
}

function fromHex(hex: string): ArrayBuffer {
  const bytes = new Uint8Array(hex.length / 2);
  for (let at = 0; at < bytes.length; at++) bytes[at] = Number.parseInt(hex.slice(at * 2, at * 2 + 2), 16);
  return bytes.buffer;
}

/** A key that is no UUID goes as JSON, because SQLite's UTF-8 would make all unpaired surrogates one character. */
function packKey(key: string): ArrayBuffer | string {
  return UUID.test(key) ? fromHex(key.replaceAll("-", "")) : JSON.stringify(key);
}

function unpackAnswer(packed: string, names: string): Accepted {
  const [types, warnings = []] = JSON.parse(names) as [string[], string[]?];
  const events = types.map((type, index) => {
    const start = (FINGERPRINT_BYTES + index * UUID_BYTES) * 2;
    const id = packed.slice(start, start + UUID_BYTES * 2).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    return { id, seq: seqOfEventId(id) as number, type };
  });
  return { events, duplicate: true, warnings };
}

/** The answer to each call that had an idempotency key. At 100 events a second there are 13 million, so they are packed. */
export class IdempotencyRecords implements Owner {
  // The docs tell callers to keep personal data out of their keys.
  readonly owns: Ownership = { tables: ["calls", "idempotency"], personalData: "none" };
  readonly #storage: Storage;
  readonly #use: StorageUse;

  constructor(storage: Storage, use: StorageUse) {
    this.#storage = storage;
    this.#use = use;
  }

  /** Whether an `after()` call with a key has come in the last 3 days. */
  get hasAny(): boolean {
    return this.#storage.all("SELECT 1 FROM calls LIMIT 1").length > 0;
  }

  #find(key: string): { fingerprint: string; answer: Accepted } | undefined {
    // Every period that is still stored is searched, however old it is: records go when the cron forgets them.
    const query = `WITH RECURSIVE periods (period) AS (
        SELECT min(period) FROM calls
        UNION ALL SELECT (SELECT min(period) FROM calls WHERE period > periods.period) FROM periods WHERE period NOT NULL)
      SELECT packed, names FROM periods CROSS JOIN calls ON calls.period = periods.period AND key = ?`;
    const [row] = this.#storage.all<{ packed: ArrayBuffer; names: string }>(query, packKey(key));
    if (!row) return findRelease1Call(this.#storage, key);
    const packed = toHex(new Uint8Array(row.packed));
    return { fingerprint: packed.slice(0, FINGERPRINT_BYTES * 2), answer: unpackAnswer(packed, row.names) };
  }

  /** The first answer, if the call is a repeat. Throws if the key had other events, or there is no room for it. */
  recall({ key, fingerprints }: Idempotency): Accepted | undefined {
    const earlier = this.#find(key);
    if (earlier && fingerprints.some((fingerprint) => fingerprint.startsWith(earlier.fingerprint)))
      return earlier.answer;
    if (earlier) {
      const message = "idempotency_key: was already used for other events; give each operation its own key";
      throw new ServiceError("IdempotencyKeyReused", message, { field: "idempotency_key" });
    }
    const limit = this.#use.limit("idempotency_bytes");
    if (this.#use.used("idempotency_bytes") < limit) return undefined;
    const message = `The app's idempotency records are at their limit of ${sizeText(limit)}. Use UUIDs as keys, and try again later.`;
    throw new ServiceError("BacklogFull", message);
  }

  remember(tx: Tx, { key, fingerprints }: Idempotency, { events, warnings }: Accepted): void {
    const fingerprint = (fingerprints[0] as string).slice(0, FINGERPRINT_BYTES * 2);
    const packed = fromHex(fingerprint + events.map(({ id }) => id.replaceAll("-", "")).join(""));
    const types = events.map(({ type }) => type);
    const names = JSON.stringify(warnings.length > 0 ? [types, warnings] : [types]);
    const query = `INSERT INTO calls (period, key, packed, names) VALUES (?, ?, ?, ?) RETURNING ${KEY_AND_SIZE}`;
    for (const row of tx.returning<RowSize>(query, Math.floor(tx.now / PERIOD_MS), packKey(key), packed, names)) {
      this.#use.addRow(tx, "idempotency_bytes", row.key, storedBytes(row.length));
    }
  }

  /** One bounded step. */
  forgetOld(tx: Tx): "more" | "done" {
    const before = tx.now - REMEMBER_MS;
    const query = `DELETE FROM calls WHERE (period, key) IN (
      SELECT period, key FROM calls WHERE period < ? LIMIT ${FORGET_STEP}) RETURNING ${KEY_AND_SIZE}`;
    const forgotten = tx.returning<RowSize>(query, Math.floor(before / PERIOD_MS));
    for (const { key, length } of forgotten) this.#use.removeRow(tx, "idempotency_bytes", key, storedBytes(length));
    return Math.max(forgotten.length, forgetRelease1Calls(tx, before, FORGET_STEP)) === FORGET_STEP ? "more" : "done";
  }
}
