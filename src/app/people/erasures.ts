/** The object's record of erasures. A completed one keeps a hash of the user's id, and for an hour hashes of their addresses. */
import type { UserView } from "../../model/admin/people-views.ts";
import { foldAddress } from "../../model/people/addresses.ts";
import { sha256Hex } from "../../model/values/bytes.ts";
import type { Storage } from "../storage/storage.ts";

/** Starts the key of a row that stands for an erased address. Such a row has its expiry time as `progress`. */
const ADDRESS_KEY = "address:";
/** Far longer than a decision can be on its way to the object. */
const ERASED_ADDRESS_MS = 3_600_000;
/** The `through_seq` of an erasure that was refused after its request: it covers nothing. */
const REFUSED = -1;

/** One pass over a person's events. */
export interface Walk {
  nextSeq: number;
  /** How many names the person had at its start. */
  names: number;
  /** How many events it has passed over, because the object still holds them. */
  awaited: number;
  /** When the first of those stops being waited for. */
  deadline: number;
}

/** This shape is a storage format. */
export interface Progress {
  userId: string;
  requestedAt: number;
  /** The newest stored event at the latest request. */
  newestSeq: number;
  /** While no database has room: the events that wait in the object are in the address index up to here. */
  indexedSeq?: number;
  /** Absent while their decisions are erased, which comes before each walk. */
  walk?: Walk;
  events: number;
  decisions: number;
}

export interface Erasure {
  key: string;
  /** The last `seq` that had been given out at the latest request. */
  throughSeq: number;
  progress: Progress;
}

export async function erasureKey(userId: string): Promise<string> {
  return (await sha256Hex(userId)).slice(0, 32);
}

export async function erasedAddressKey(address: string): Promise<string> {
  return ADDRESS_KEY + (await erasureKey(foldAddress(address)));
}

export function erasureStatus(storage: Storage, key: string): UserView["erasure"] {
  const query = "SELECT due_at AS dueAt, through_seq AS throughSeq FROM erasures WHERE key = ?";
  const [row] = storage.all<{ dueAt: number | null; throughSeq: number }>(query, key);
  if (!row) return null;
  if (row.dueAt !== null) return "running";
  return row.throughSeq === REFUSED ? "refused" : "completed";
}

/** A repeated request starts a running erasure again, so that it covers the newer events. It keeps its deadline. */
export function beginErasure(storage: Storage, { key, throughSeq, progress }: Erasure): void {
  const query = "SELECT progress FROM erasures WHERE key = ? AND due_at IS NOT NULL";
  const [running] = storage.all<{ progress: string }>(query, key);
  const earlier = running && (JSON.parse(running.progress) as Progress);
  const merged = { ...(earlier ?? progress), newestSeq: progress.newestSeq, walk: undefined };
  const values = [key, throughSeq, progress.requestedAt, JSON.stringify(merged)];
  storage.run("INSERT OR REPLACE INTO erasures VALUES (?, ?, ?, ?)", ...values);
}

/** The last `seq` that had been given out when the erasure was asked for, if it ever was. */
export function erasedThroughSeq(storage: Storage, key: string): number | undefined {
  return storage.all<{ seq: number }>("SELECT through_seq AS seq FROM erasures WHERE key = ?", key)[0]?.seq;
}

/** Lets `erasedThroughSeq` answer for these addresses, for as long as a decision with one can still arrive. */
export function rememberErasedAddresses(
  storage: Storage,
  keys: readonly string[],
  throughSeq: number,
  now: number,
): void {
  const query = `INSERT INTO erasures VALUES (?, ?, NULL, ?) ON CONFLICT (key) DO UPDATE
    SET through_seq = excluded.through_seq, progress = excluded.progress WHERE through_seq < excluded.through_seq`;
  for (const key of keys) storage.run(query, key, throughSeq, String(now + ERASED_ADDRESS_MS));
}

export function expireErasedAddresses(storage: Storage, now: number): void {
  const query = "DELETE FROM erasures WHERE key > ?1 AND key < ?1 || 'g' AND CAST(progress AS INTEGER) <= ?2";
  storage.run(query, ADDRESS_KEY, now);
}

export function hasErasures(storage: Storage): boolean {
  return storage.all("SELECT 1 FROM erasures LIMIT 1").length > 0;
}

/** The running erasure whose turn is next. */
export function nextErasure(storage: Storage): (Erasure & { dueAt: number }) | undefined {
  const query = `SELECT key, through_seq AS throughSeq, due_at AS dueAt, progress FROM erasures
    WHERE due_at IS NOT NULL ORDER BY due_at LIMIT 1`;
  const [row] = storage.all<{ key: string; throughSeq: number; dueAt: number; progress: string }>(query);
  return row && { ...row, progress: JSON.parse(row.progress) as Progress };
}

/** True if the erasure was asked for again while a step ran. What that step has concluded no longer holds. */
export function isSuperseded(storage: Storage, { key, throughSeq }: Erasure): boolean {
  return erasedThroughSeq(storage, key) !== throughSeq;
}

export function saveErasure(storage: Storage, erasure: Erasure, dueAt: number): void {
  if (isSuperseded(storage, erasure)) return;
  const { key, progress } = erasure;
  storage.run("UPDATE erasures SET due_at = ?, progress = ? WHERE key = ?", dueAt, JSON.stringify(progress), key);
}

export function completeErasure(storage: Storage, key: string): void {
  storage.run("UPDATE erasures SET due_at = NULL, progress = NULL WHERE key = ?", key);
}

export function refuseErasure(storage: Storage, key: string): void {
  storage.run("UPDATE erasures SET through_seq = ?, due_at = NULL, progress = NULL WHERE key = ?", REFUSED, key);
  clearAwaited(storage, key);
}

export function awaitEvent(storage: Storage, key: string, seq: number): void {
  storage.run("INSERT OR IGNORE INTO erasure_waits VALUES (?, ?)", seq, key);
}

export function countAwaited(storage: Storage, key: string): number {
  return (
    storage.all<{ count: number }>("SELECT count(*) AS count FROM erasure_waits WHERE key = ?", key)[0]?.count ?? 0
  );
}

export function clearAwaited(storage: Storage, key: string): void {
  storage.run("DELETE FROM erasure_waits WHERE key = ?", key);
}

/** Makes the erasures that wait for one of these events due. True if there was one. */
export function wakeErasures(storage: Storage, seqs: readonly number[], now: number): boolean {
  if (seqs.length === 0) return false;
  const query = "DELETE FROM erasure_waits WHERE seq IN (SELECT value FROM json_each(?)) RETURNING key";
  const keys = new Set(storage.all<{ key: string }>(query, JSON.stringify(seqs)).map(({ key }) => key));
  for (const key of keys) storage.run("UPDATE erasures SET due_at = ?1 WHERE key = ?2 AND due_at > ?1", now, key);
  return keys.size > 0;
}
