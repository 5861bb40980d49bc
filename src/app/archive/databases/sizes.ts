/** How large an app's databases are, as D1 says with each answer, and which of them have failed. */
import type { Settings } from "../../../config/app-config.ts";
import type { StorageView } from "../../../model/admin/storage-views.ts";
import { log } from "../../../platform/log.ts";
import { databaseLimit } from "../../../store/capacity.ts";
import { inspectDatabase } from "../../../store/inspect.ts";
import type { AppInstance } from "../../instance.ts";
import { noteStorageUse } from "../../monitoring/alerts.ts";
import { editPlacement, OTHER_DATABASE_TIMEOUT_MS, type Placement, readPlacement } from "../placement.ts";

/** Of the limit. A smaller change is kept only in memory, so that a write to D1 costs no row in the object. */
const STORED_STEP = 0.001;
const latest = new WeakMap<AppInstance, Record<string, number>>();

/** The databases that an app may write to, in the order in which it takes them. */
export function writableDatabases({ database, spare_databases }: Settings): string[] {
  return [...new Set([database, ...spare_databases])];
}

export function knownSizes(instance: AppInstance, placement: Placement): Record<string, number | undefined> {
  return { ...placement.bytes, ...latest.get(instance) };
}

/** A spare that has not been looked at counts as empty, and one that has failed does not count. */
function reportUse(instance: AppInstance): void {
  const placement = readPlacement(instance);
  const sizes = knownSizes(instance, placement);
  const names = writableDatabases(instance.state.config.current.settings);
  const usable = names.filter((name) => !placement.down.includes(name));
  if (usable.length === 0) return;
  const used = usable.reduce((total, name) => total + (sizes[name] ?? 0), 0);
  noteStorageUse(instance, "database_bytes", used, usable.length * databaseLimit(instance.env));
}

/** Takes note of an answer from a database. `step` is the least change that is stored. */
export function noteSize(
  instance: AppInstance,
  { name, bytes }: { name: string; bytes: number | undefined },
  step = STORED_STEP * databaseLimit(instance.env),
): void {
  if (bytes === undefined) return;
  latest.set(instance, { ...latest.get(instance), [name]: bytes });
  editPlacement(instance, (placement) => {
    const stored = placement.bytes[name];
    if (stored === undefined || Math.abs(bytes - stored) >= step) placement.bytes[name] = bytes;
  });
  reportUse(instance);
}

export function markDown(instance: AppInstance, name: string): void {
  editPlacement(instance, ({ down }) => void (down.includes(name) || down.push(name)));
}

export function markUp(instance: AppInstance, name: string): void {
  if (!readPlacement(instance).down.includes(name)) return;
  editPlacement(instance, (placement) => {
    placement.down = placement.down.filter((other) => other !== name);
  });
  // Attempts for its events have been passed over meanwhile.
  instance.transact(({ unarchived }, now) => unarchived.noteWaiting(now));
}

/** Asks a database for its size. Gives `undefined` if it cannot be written to. */
export async function measure(instance: AppInstance, name: string): Promise<number | undefined> {
  const condition = await inspectDatabase(instance.env, name, OTHER_DATABASE_TIMEOUT_MS);
  if ("problem" in condition) {
    log("background_work_failed", { app: instance.name, work: "archive", cause: condition.problem });
    markDown(instance, name);
    reportUse(instance);
    return undefined;
  }
  markUp(instance, name);
  noteSize(instance, condition);
  return condition.bytes;
}

export function readStorage(instance: AppInstance): StorageView {
  const placement = readPlacement(instance);
  const sizes = knownSizes(instance, placement);
  return placement.segments.map(({ database, firstSeq, oldestSeq = Math.max(firstSeq, 1), newest }) => {
    const last = newest?.seq ?? instance.backlog.unarchived.archivedSeq;
    const empty = oldestSeq === null || last < oldestSeq;
    return {
      database,
      first_seq: empty ? null : oldestSeq,
      last_seq: empty ? null : last,
      bytes: sizes[database] ?? 0,
    };
  });
}
