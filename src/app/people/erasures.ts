/** The object's record of erasures. A completed one keeps only a hash of the user's id. */
import type { UserView } from "../../model/admin/people-views.ts";
import { sha256Hex } from "../../model/values/bytes.ts";
import type { Storage } from "../storage/storage.ts";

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
  /** The newest stored event at the request. */
  newestSeq: number;
  /** Absent while their decisions are erased, which comes before each walk. */
  walk?: Walk;
  events: number;
  decisions: number;
}

export interface Erasure {
  key: string;
  progress: Progress;
}

export async function erasureKey(userId: string): Promise<string> {
  return (await sha256Hex(userId)).slice(0, 32);
}

export function erasureStatus(storage: Storage, key: string): UserView["erasure"] {
  const [row] = storage.all<{ dueAt: number | null }>("SELECT due_at AS dueAt FROM erasures WHERE key = ?", key);
  if (!row) return null;
  return row.dueAt === null ? "completed" : "running";
}

/** A repeated request leaves a running erasure its deadline, and has it look again. */
export function beginErasure(storage: Storage, { key, progress }: Erasure, throughSeq: number): void {
  const query = `INSERT INTO erasures VALUES (?, ?, ?, ?) ON CONFLICT (key) DO UPDATE
    SET through_seq = excluded.through_seq, due_at = excluded.due_at, progress = coalesce(progress, excluded.progress)`;
  storage.run(query, key, throughSeq, progress.requestedAt, JSON.stringify(progress));
}

/** The last `seq` that had been given out when the erasure was asked for; 0 if it never was. */
export function erasedThroughSeq(storage: Storage, key: string): number {
  return storage.all<{ seq: number }>("SELECT through_seq AS seq FROM erasures WHERE key = ?", key)[0]?.seq ?? 0;
}

export function hasErasures(storage: Storage): boolean {
  return storage.all("SELECT 1 FROM erasures LIMIT 1").length > 0;
}

/** The running erasure whose turn is next. */
export function nextErasure(storage: Storage): (Erasure & { dueAt: number }) | undefined {
  const query = "SELECT key, due_at AS dueAt, progress FROM erasures WHERE due_at IS NOT NULL ORDER BY due_at LIMIT 1";
  const [row] = storage.all<{ key: string; dueAt: number; progress: string }>(query);
  return row && { ...row, progress: JSON.parse(row.progress) as Progress };
}

export function saveErasure(storage: Storage, { key, progress }: Erasure, dueAt: number): void {
  storage.run("UPDATE erasures SET due_at = ?, progress = ? WHERE key = ?", dueAt, JSON.stringify(progress), key);
}

export function completeErasure(storage: Storage, key: string): void {
  storage.run("UPDATE erasures SET due_at = NULL, progress = NULL WHERE key = ?", key);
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
