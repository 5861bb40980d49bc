import type { SQL } from "drizzle-orm";
import { isFullError } from "../../store/database.ts";
import type { Archive } from "../../store/keys.ts";
import type { AppInstance } from "../instance.ts";
import { leaveFullDatabase, makeRoom, NoRoomError, nextBoundary } from "./databases/moves.ts";
import { markDown, noteSize } from "./databases/sizes.ts";
import { inPart, partsOf, readPlacement } from "./placement.ts";

/**
 * Writes rows other than events, each to the database for its `seq`, and gives those that it wrote. It leaves out
 * those that come after an event that still waits for D1, and those for an earlier database that is down. Call with
 * `archiveLock` held.
 */
export async function writeRows<Row extends { seq: number }>(
  instance: AppInstance,
  rows: readonly Row[],
  statementsFor: (archive: Archive, rows: Row[]) => SQL[],
): Promise<Row[]> {
  if (!(await makeRoom(instance))) throw new NoRoomError();
  const { firstSeq } = nextBoundary(instance);
  const ready = rows.filter(({ seq }) => seq < firstSeq);
  const placement = readPlacement(instance);
  const written: Row[] = [];
  for (const [age, part] of partsOf(instance, placement).reverse().entries()) {
    const { archive } = part;
    const own = inPart(part, ready);
    if (own.length === 0 || (age > 0 && placement.down.includes(archive.db.name))) continue;
    try {
      await archive.db.batch(statementsFor(archive, own));
    } catch (error) {
      if (age === 0 && !(isFullError(error) && (await leaveFullDatabase(instance)))) throw error;
      markDown(instance, archive.db.name);
      continue;
    }
    noteSize(instance, archive.db);
    written.push(...own);
  }
  return written;
}
