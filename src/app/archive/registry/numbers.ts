/**
 * One object that is no app gives out app numbers, and keeps a copy of the list. An app's number is in its row ids in
 * every database, so it must be unique even while `DB` is full, and after `DB` was restored to an earlier time.
 */
import { MAX_APP_NUMBER } from "../../../store/keys.ts";
import type { AppEntry } from "../../../store/registry.ts";
import type { AppInstance } from "../../instance.ts";
import { Records } from "../../storage/storage.ts";

const MAX_UNLISTED = 5000;

/** Sorts as the number does. */
function nameOf(number: number): string {
  return String(number).padStart(String(MAX_APP_NUMBER).length, "0");
}

/** The apps that `DB` lacks, oldest first, given the highest number that it has held. */
export function unlistedApps({ state: { storage } }: AppInstance, highestListed: number): AppEntry[] {
  if (!storage.created) return [];
  const query = `SELECT value FROM records WHERE kind = 'app' AND name > ? ORDER BY name LIMIT ${MAX_UNLISTED}`;
  return storage.all<{ value: string }>(query, nameOf(highestListed)).map(({ value }) => JSON.parse(value) as AppEntry);
}

/** Always a new number, so that the app cannot meet the events of an earlier one with its id. */
export function numberApp(
  instance: AppInstance,
  app: Omit<AppEntry, "number">,
  highestListed: number,
): { number: number; unlisted: AppEntry[] } {
  return instance.write(({ storage }) => {
    storage.migrate();
    const numbers = new Records<number>(storage, "number");
    const number = Math.max(numbers.get("highest") ?? 0, highestListed) + 1;
    // The caller refuses it.
    if (number > MAX_APP_NUMBER) return { number, unlisted: [] };
    numbers.set("highest", number);
    // An earlier try to create it may have ended halfway.
    for (const earlier of unlistedApps(instance, highestListed)) {
      if (earlier.id === app.id) markAppNumber(instance, earlier.number, "deleted");
    }
    storage.run("INSERT INTO records VALUES ('app', ?, ?)", nameOf(number), JSON.stringify({ ...app, number }));
    return { number, unlisted: unlistedApps(instance, highestListed) };
  });
}

export function markAppNumber({ state: { storage } }: AppInstance, number: number, stage: "deleted" | "purged"): void {
  if (!storage.created) return;
  const change =
    stage === "purged"
      ? "DELETE FROM records"
      : "UPDATE records SET value = json_set(value, '$.deleted', json('true'))";
  storage.run(`${change} WHERE kind = 'app' AND name = ?`, nameOf(number));
}
