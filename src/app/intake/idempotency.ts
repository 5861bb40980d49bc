/** Remembers the answer to each call that had a key. At 100 events a second there are 13 million, so they are packed. */
import type { Accepted } from "../../model/calls/calls.ts";
import { ServiceError } from "../../model/errors.ts";
import { seqOfEventId } from "../../model/events/event-id.ts";
import { DAY_MS, MAX_IDEMPOTENCY_BYTES } from "../../model/limits.ts";
import { toHex } from "../../model/values/bytes.ts";
import { Records, type Storage } from "../storage/storage.ts";

const REMEMBER_MS = 3 * DAY_MS;
/** Records are grouped by period and a period is forgotten whole, so that their age needs no index. */
const PERIOD_MS = DAY_MS / 2;
const FORGET_STEP = 1000;
const FINGERPRINT_BYTES = 12;
const UUID_BYTES = 16;
const UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}$/;
const LENGTH = "length(CAST(key AS BLOB)) + length(packed) + length(names) AS length";
/** What SQLite adds to a record: its header, and the third of a page that random keys leave empty. */
const storedBytes = (length: number): number => Math.round((length + 12) * 1.4);
/** The total is only a gauge, so it is saved in steps and not with each call. */
const SAVE_EVERY_BYTES = 64_000;

export interface Idempotency {
  key: string;
  /** Of the call's events, in hex. The first is stored; any other is one that an earlier call may have stored. */
  fingerprints: string[];
}

const usages = new WeakMap<Storage, { saved: Records<number>; bytes: number }>();

function usageOf(storage: Storage): { saved: Records<number>; bytes: number } {
  const known = usages.get(storage);
  if (known) return known;
  const saved = new Records<number>(storage, "idempotency");
  const usage = { saved, bytes: saved.get("bytes") ?? 0 };
  usages.set(storage, usage);
  return usage;
}

function addUsage(storage: Storage, bytes: number): void {
  const usage = usageOf(storage);
  usage.bytes = Math.max(0, usage.bytes + bytes);
  if (Math.abs(usage.bytes - (usage.saved.get("bytes") ?? 0)) >= SAVE_EVERY_BYTES)
    usage.saved.set("bytes", usage.bytes);
}

export function idempotencyBytes(storage: Storage): number {
  return usageOf(storage).bytes;
}

/** Whether an `after()` call with a key has come in the last 3 days. */
export function remembersCalls(storage: Storage): boolean {
  return storage.all("SELECT 1 FROM calls LIMIT 1").length > 0;
}

function fromHex(hex: string): ArrayBuffer {
  const bytes = new Uint8Array(hex.length / 2);
  for (let at = 0; at < bytes.length; at++) bytes[at] = Number.parseInt(hex.slice(at * 2, at * 2 + 2), 16);
  return bytes.buffer;
}

/** Other keys go as JSON, because SQLite's UTF-8 would make all unpaired surrogates one character. */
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

function find(storage: Storage, key: string): { fingerprint: string; answer: Accepted } | undefined {
  // Every period that is still stored is looked in, however old: the cron forgets, not the clock.
  const query = `WITH RECURSIVE periods (period) AS (
      SELECT min(period) FROM calls
      UNION ALL SELECT (SELECT min(period) FROM calls WHERE period > periods.period) FROM periods WHERE period NOT NULL)
    SELECT packed, names FROM periods CROSS JOIN calls ON calls.period = periods.period AND key = ?`;
  const [row] = storage.all<{ packed: ArrayBuffer; names: string }>(query, packKey(key));
  if (row) {
    const packed = toHex(new Uint8Array(row.packed));
    return { fingerprint: packed.slice(0, FINGERPRINT_BYTES * 2), answer: unpackAnswer(packed, row.names) };
  }
  const ofVersion1 = "SELECT fingerprint, answer FROM idempotency WHERE key = ?";
  const [old] = storage.all<{ fingerprint: string; answer: string }>(ofVersion1, JSON.stringify(key));
  return old && { fingerprint: old.fingerprint, answer: { ...(JSON.parse(old.answer) as Accepted), duplicate: true } };
}

/** The first answer, if the call is a repeat. Throws if the key had other events, or there is no room for it. */
export function recall(storage: Storage, { key, fingerprints }: Idempotency): Accepted | undefined {
  const earlier = find(storage, key);
  if (!earlier && idempotencyBytes(storage) >= MAX_IDEMPOTENCY_BYTES) {
    const message = "The app's idempotency records are at their limit of 4 GB. Use UUIDs as keys, and try again later.";
    throw new ServiceError("BacklogFull", message);
  }
  if (!earlier || fingerprints.some((fingerprint) => fingerprint.startsWith(earlier.fingerprint)))
    return earlier?.answer;
  const message = "idempotency_key: was already used for other events; give each operation its own key";
  throw new ServiceError("IdempotencyKeyReused", message, { field: "idempotency_key" });
}

export function remember(
  storage: Storage,
  idempotency: Idempotency,
  { events, warnings }: Accepted,
  now: number,
): void {
  const fingerprint = (idempotency.fingerprints[0] as string).slice(0, FINGERPRINT_BYTES * 2);
  const packed = fromHex(fingerprint + events.map(({ id }) => id.replaceAll("-", "")).join(""));
  const types = events.map(({ type }) => type);
  const names = JSON.stringify(warnings.length > 0 ? [types, warnings] : [types]);
  const query = `INSERT INTO calls VALUES (?, ?, ?, ?) RETURNING ${LENGTH}`;
  const [row] = storage.all<{ length: number }>(
    query,
    Math.floor(now / PERIOD_MS),
    packKey(idempotency.key),
    packed,
    names,
  );
  addUsage(storage, storedBytes(row?.length ?? 0));
}

/** One bounded step; true if there is more to forget. */
export function forgetOldKeys(storage: Storage, now: number): boolean {
  const query = `DELETE FROM calls WHERE (period, key) IN (
    SELECT period, key FROM calls WHERE period < ? LIMIT ${FORGET_STEP}) RETURNING ${LENGTH}`;
  const forgotten = storage.all<{ length: number }>(query, Math.floor((now - REMEMBER_MS) / PERIOD_MS));
  for (const { length } of forgotten) addUsage(storage, -storedBytes(length));
  // In version 1's table ids rise with time.
  const ofVersion1 = `DELETE FROM idempotency
    WHERE id IN (SELECT id FROM idempotency ORDER BY id LIMIT ${FORGET_STEP}) AND created_at < ? RETURNING 1`;
  return Math.max(forgotten.length, storage.all(ofVersion1, now - REMEMBER_MS).length) === FORGET_STEP;
}
