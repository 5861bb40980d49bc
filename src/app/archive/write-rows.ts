import type { SQL } from "drizzle-orm";
import type { Archive } from "../../store/keys.ts";
import type { AppInstance } from "../instance.ts";
import { archivesOf } from "./placement.ts";

/** Writes rows other than events, each to the database for its `seq`, and gives those that it wrote. */
export async function writeRows<Row extends { seq: number }>(
  instance: AppInstance,
  rows: readonly Row[],
  statementsFor: (archive: Archive, rows: Row[]) => SQL[],
): Promise<Row[]> {
  for (const [archive, part] of archivesOf(instance).group(rows)) await archive.db.batch(statementsFor(archive, part));
  return [...rows];
}
