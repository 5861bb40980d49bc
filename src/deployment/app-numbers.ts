/**
 * Gives out app numbers, and keeps a copy of the list of apps. An app's number is in its row ids in every database, so
 * it must be unique even while `DB` is full, and after `DB` was restored to an earlier time. The list can be long, so
 * its records are read by query and not kept in memory.
 */

import { RECORD_KINDS, Records, type Storage, type Tx } from "../app/core/index.ts";
import { MAX_APP_NUMBER } from "../store/keys.ts";
import type { AppEntry } from "../store/registry.ts";

const MAX_UNLISTED = 5000;
const KIND = RECORD_KINDS.numberedApps;

/** Sorts as the number does. */
function nameOf(number: number): string {
  return String(number).padStart(String(MAX_APP_NUMBER).length, "0");
}

/** The apps that `DB` lacks, oldest first, given the highest number that it has held. */
export function unlistedApps(storage: Storage, highestListed: number): AppEntry[] {
  if (!storage.created) return [];
  const query = `SELECT value FROM records WHERE kind = ? AND name > ? ORDER BY name LIMIT ${MAX_UNLISTED}`;
  return storage
    .all<{ value: string }>(query, KIND, nameOf(highestListed))
    .map(({ value }) => JSON.parse(value) as AppEntry);
}

function mark(tx: Tx, number: number, stage: "deleted" | "purged"): void {
  const change =
    stage === "purged"
      ? "DELETE FROM records"
      : "UPDATE records SET value = json_set(value, '$.deleted', json('true'))";
  tx.run(`${change} WHERE kind = ? AND name = ?`, KIND, nameOf(number));
}

export function markAppNumber(storage: Storage, number: number, stage: "deleted" | "purged"): void {
  if (storage.created) storage.write((tx) => mark(tx, number, stage));
}

/** Always a new number, so that the app cannot meet the events of an earlier one with its id. */
export function numberApp(
  storage: Storage,
  app: Omit<AppEntry, "number">,
  highestListed: number,
): { number: number; unlisted: AppEntry[] } {
  return storage.write((tx) => {
    storage.create(tx);
    const numbers = new Records<number>(storage, "highestAppNumber");
    const number = Math.max(numbers.get("highest") ?? 0, highestListed) + 1;
    // The caller refuses such a number.
    if (number > MAX_APP_NUMBER) return { number, unlisted: [] };
    numbers.set(tx, "highest", number);
    // An earlier try to create the app may have ended halfway.
    for (const earlier of unlistedApps(storage, highestListed))
      if (earlier.id === app.id) mark(tx, earlier.number, "deleted");
    tx.run(
      "INSERT INTO records (kind, name, value) VALUES (?, ?, ?)",
      KIND,
      nameOf(number),
      JSON.stringify({ ...app, number }),
    );
    return { number, unlisted: unlistedApps(storage, highestListed) };
  });
}
