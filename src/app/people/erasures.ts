import type { UserView } from "../../model/admin/people-views.ts";
import { foldAddress } from "../../model/people/addresses.ts";
import { sha256Hex } from "../../model/values/bytes.ts";
import type { Owner, Ownership, Storage, Tx } from "../core/index.ts";

/** Starts the key of a row that stands for an erased address. Such a row has its expiry time as `progress`. */
const ADDRESS_KEY = "address:";
/** Far longer than a decision can be on its way to the object. */
const ERASED_ADDRESS_MS = 3_600_000;
/** The `through_seq` of an erasure that was refused after its request: it covers nothing. */
const REFUSED = -1;
const INTO = "INTO erasures (key, through_seq, due_at, progress)";

/** One pass over a person's events. */
export interface ErasureWalk {
  nextSeq: number;
  /** How many names the person had at its start. */
  names: number;
  /** How many events it has passed over, because the object still holds them. */
  awaited: number;
  /** When the first of those stops being waited for. */
  deadline: number;
}

/** This shape is a storage format. */
export interface ErasureProgress {
  userId: string;
  requestedAt: number;
  /** The newest stored event at the latest request. */
  newestSeq: number;
  /** While no database has room: the events that wait in the object are in the address index up to here. */
  indexedSeq?: number;
  /** Absent while the person's decisions are erased, which comes before each walk. */
  walk?: ErasureWalk;
  events: number;
  decisions: number;
}

export interface Erasure {
  key: string;
  /** The last `seq` that had been given out at the latest request. */
  throughSeq: number;
  progress: ErasureProgress;
}

export async function erasureKey(userId: string): Promise<string> {
  return (await sha256Hex(userId)).slice(0, 32);
}

export async function erasedAddressKey(address: string): Promise<string> {
  return ADDRESS_KEY + (await erasureKey(foldAddress(address)));
}

/** The record of erasures. A completed one keeps a hash of the user's id, and for an hour hashes of their addresses. */
export class Erasures implements Owner {
  // A running erasure has the user's id, and drops it in the transaction in which it completes.
  readonly owns: Ownership = { tables: ["erasures", "erasure_waits"], personalData: "none" };
  readonly #storage: Storage;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  get isEmpty(): boolean {
    return this.#storage.all("SELECT 1 FROM erasures LIMIT 1").length === 0;
  }

  status(key: string): UserView["erasure"] {
    const query = "SELECT due_at AS dueAt, through_seq AS throughSeq FROM erasures WHERE key = ?";
    const [row] = this.#storage.all<{ dueAt: number | null; throughSeq: number }>(query, key);
    if (!row) return null;
    if (row.dueAt !== null) return "running";
    return row.throughSeq === REFUSED ? "refused" : "completed";
  }

  /** The last `seq` that had been given out when the erasure was asked for, if it ever was. */
  throughSeq(key: string): number | undefined {
    return this.#storage.all<{ seq: number }>("SELECT through_seq AS seq FROM erasures WHERE key = ?", key)[0]?.seq;
  }

  /** The running erasure whose turn is next. */
  next(): (Erasure & { dueAt: number }) | undefined {
    const query = `SELECT key, through_seq AS throughSeq, due_at AS dueAt, progress FROM erasures
      WHERE due_at IS NOT NULL ORDER BY due_at LIMIT 1`;
    const [row] = this.#storage.all<{ key: string; throughSeq: number; dueAt: number; progress: string }>(query);
    return row && { ...row, progress: JSON.parse(row.progress) as ErasureProgress };
  }

  /** A repeated request starts a running erasure again, so that it covers the newer events. It keeps its deadline. */
  begin(tx: Tx, { key, throughSeq, progress }: Erasure): void {
    const query = "SELECT progress FROM erasures WHERE key = ? AND due_at IS NOT NULL";
    const [running] = this.#storage.all<{ progress: string }>(query, key);
    const earlier = running && (JSON.parse(running.progress) as ErasureProgress);
    const merged = { ...(earlier ?? progress), newestSeq: progress.newestSeq, walk: undefined };
    tx.run(
      `INSERT OR REPLACE ${INTO} VALUES (?, ?, ?, ?)`,
      key,
      throughSeq,
      progress.requestedAt,
      JSON.stringify(merged),
    );
    tx.wakeAt(tx.now);
  }

  /** True if the erasure was asked for again while a step ran. What that step has concluded no longer holds. */
  isSuperseded({ key, throughSeq }: Erasure): boolean {
    return this.throughSeq(key) !== throughSeq;
  }

  save(tx: Tx, erasure: Erasure, dueAt = tx.now): void {
    if (this.isSuperseded(erasure)) return;
    tx.run(
      "UPDATE erasures SET due_at = ?, progress = ? WHERE key = ?",
      dueAt,
      JSON.stringify(erasure.progress),
      erasure.key,
    );
  }

  complete(tx: Tx, key: string): void {
    tx.run("UPDATE erasures SET due_at = NULL, progress = NULL WHERE key = ?", key);
  }

  refuse(tx: Tx, key: string): void {
    tx.run("UPDATE erasures SET through_seq = ?, due_at = NULL, progress = NULL WHERE key = ?", REFUSED, key);
    this.clearAwaited(tx, key);
  }

  /** Lets `throughSeq` answer for these addresses, for as long as a decision with one can still arrive. */
  rememberAddresses(tx: Tx, keys: readonly string[], throughSeq: number): void {
    const query = `INSERT ${INTO} VALUES (?, ?, NULL, ?) ON CONFLICT (key) DO UPDATE
      SET through_seq = excluded.through_seq, progress = excluded.progress WHERE through_seq < excluded.through_seq`;
    for (const key of keys) tx.run(query, key, throughSeq, String(tx.now + ERASED_ADDRESS_MS));
  }

  expireAddresses(tx: Tx): "done" {
    tx.run(
      "DELETE FROM erasures WHERE key > ?1 AND key < ?1 || 'g' AND CAST(progress AS INTEGER) <= ?2",
      ADDRESS_KEY,
      tx.now,
    );
    return "done";
  }

  awaitEvent(tx: Tx, key: string, seq: number): void {
    tx.run("INSERT OR IGNORE INTO erasure_waits (seq, key) VALUES (?, ?)", seq, key);
  }

  countAwaited(key: string): number {
    return (
      this.#storage.all<{ count: number }>("SELECT count(*) AS count FROM erasure_waits WHERE key = ?", key)[0]
        ?.count ?? 0
    );
  }

  clearAwaited(tx: Tx, key: string): void {
    tx.run("DELETE FROM erasure_waits WHERE key = ?", key);
  }

  /** Makes the erasures that wait for one of these events due. */
  wake(tx: Tx, finishedSeqs: readonly number[]): void {
    if (finishedSeqs.length === 0) return;
    const query = "DELETE FROM erasure_waits WHERE seq IN (SELECT value FROM json_each(?)) RETURNING key";
    for (const key of new Set(
      tx.returning<{ key: string }>(query, JSON.stringify(finishedSeqs)).map(({ key }) => key),
    )) {
      tx.run("UPDATE erasures SET due_at = ?1 WHERE key = ?2 AND due_at > ?1", tx.now, key);
      tx.wakeAt(tx.now);
    }
  }
}
