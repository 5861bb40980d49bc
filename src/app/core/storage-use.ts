import {
  MAX_ADDRESS_INDEX_BYTES,
  MAX_BACKLOG_BYTES,
  MAX_HELD_DECISION_BYTES,
  MAX_HISTORY_BYTES,
  MAX_IDEMPOTENCY_BYTES,
  MAX_OBJECT_BYTES,
} from "../../model/limits.ts";
import type { Env } from "../../platform/env.ts";
import { objectLimit } from "../../store/capacity.ts";
import type { Owner, Ownership } from "./owner.ts";
import { Records } from "./records.ts";
import type { Storage } from "./storage.ts";
import type { Tx } from "./transaction.ts";

/** The uses of the object's storage that are measured. All the rest counts as backlog. */
const MEASURED_USES = ["idempotency_bytes", "address_index_bytes", "decision_bytes", "history_bytes"] as const;
type MeasuredUse = (typeof MEASURED_USES)[number];
export type StorageUseName = "backlog_bytes" | MeasuredUse | "object_bytes";

/** The budgets add up to more than an object holds, so the total has one too. The rest is for writes that free room. */
function budgets(): Record<StorageUseName, number> {
  return {
    backlog_bytes: MAX_BACKLOG_BYTES,
    idempotency_bytes: MAX_IDEMPOTENCY_BYTES,
    address_index_bytes: MAX_ADDRESS_INDEX_BYTES,
    decision_bytes: MAX_HELD_DECISION_BYTES,
    history_bytes: MAX_HISTORY_BYTES,
    object_bytes: 0.98 * MAX_OBJECT_BYTES,
  };
}

const SAMPLE_BYTES = 64_000;

/**
 * What a row counts as in the stored total. Saving a total with each row would double the written rows, and a total in memory is lost
 * whenever the object idles. So a row of 160 bytes counts as 64,000 bytes one time in 400, and otherwise as nothing.
 * A hash of its key decides which, so a row that is deleted takes away exactly what it added.
 */
function sampledBytes(key: string, bytes: number): number {
  if (bytes >= SAMPLE_BYTES) return bytes;
  // FNV-1a.
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return ((hash ^ (hash >>> 15)) >>> 0) % SAMPLE_BYTES < bytes ? SAMPLE_BYTES : 0;
}

/** How much of the object's storage each use takes, and may take. The figures are estimates. */
export class StorageUse implements Owner {
  readonly owns: Ownership = { kinds: ["storageUse", "idempotencyBytes"], personalData: "none" };
  readonly #storage: Storage;
  readonly #env: Env;
  readonly #totals: Records<number>;
  readonly #idempotencyTotal: Records<number>;
  /** By use, how far the stored total is off for the rows that were added and removed since the object woke. */
  readonly #samplingError: () => Partial<Record<MeasuredUse, number>>;

  constructor(storage: Storage, env: Env) {
    this.#storage = storage;
    this.#env = env;
    this.#totals = new Records(storage, "storageUse");
    this.#idempotencyTotal = new Records(storage, "idempotencyBytes");
    this.#samplingError = storage.memory(() => ({}));
  }

  #recordOf(use: MeasuredUse): [Records<number>, name: string] {
    return use === "idempotency_bytes" ? [this.#idempotencyTotal, "bytes"] : [this.#totals, use];
  }

  used(use: StorageUseName): number {
    if (use === "object_bytes") return this.#storage.bytes;
    if (use === "backlog_bytes") {
      return Math.max(
        0,
        MEASURED_USES.reduce((rest, other) => rest - this.used(other), this.#storage.bytes),
      );
    }
    const [records, name] = this.#recordOf(use);
    return Math.max(0, (records.get(name) ?? 0) + (this.#samplingError()[use] ?? 0));
  }

  /** With a lower `OBJECT_LIMIT_BYTES`, every budget shrinks in proportion. */
  limit(use: StorageUseName): number {
    return Math.round(budgets()[use] * (objectLimit(this.#env) / MAX_OBJECT_BYTES));
  }

  all(): { what: StorageUseName; used: number; limit: number }[] {
    return (Object.keys(budgets()) as StorageUseName[]).map((what) => ({
      what,
      used: this.used(what),
      limit: this.limit(what),
    }));
  }

  addRow(tx: Tx, use: MeasuredUse, key: string, bytes: number): void {
    this.#change(tx, use, bytes, sampledBytes(key, bytes));
  }

  removeRow(tx: Tx, use: MeasuredUse, key: string, bytes: number): void {
    this.#change(tx, use, -bytes, -sampledBytes(key, bytes));
  }

  /** Takes over a total that was counted row by row, unless the estimate is close to it. */
  correct(tx: Tx, use: MeasuredUse, counted: number): void {
    const error = counted - this.used(use);
    if (Math.abs(error) >= SAMPLE_BYTES) this.#change(tx, use, error, error);
  }

  #change(tx: Tx, use: MeasuredUse, bytes: number, sampled: number): void {
    const errors = this.#samplingError();
    errors[use] = (errors[use] ?? 0) + bytes - sampled;
    const [records, name] = this.#recordOf(use);
    if (sampled !== 0) records.set(tx, name, Math.max(0, (records.get(name) ?? 0) + sampled));
  }
}
