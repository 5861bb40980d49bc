/** The list of apps, in the database `DB`. */
import { and, count, eq, gt, sql } from "drizzle-orm";
import type { Env } from "../platform/env.ts";
import { Database, rowsOf } from "./database.ts";
import { apps } from "./schema.ts";

export interface AppEntry {
  number: number;
  id: string;
  createdAt: number;
  /** Its events are still to be purged. */
  deleted?: true;
}

function registry(env: Env): Database {
  return new Database(env, "DB");
}

/** The highest number that the list has ever held. */
export async function highestListed(env: Env): Promise<number> {
  const query = sql`SELECT seq FROM sqlite_sequence WHERE name = 'apps'`;
  return (await registry(env).query((orm) => orm.all<{ seq: number }>(query)))[0]?.seq ?? 0;
}

/**
 * Lists each app in place of any earlier one with its id, and is safe to repeat. Gives the ids that the numbers
 * then have, which are others only if a release that numbers apps by itself took one first.
 */
export async function insertApps(env: Env, entries: readonly AppEntry[]): Promise<Map<number, string>> {
  const rows = sql`json_each(${JSON.stringify(entries)})`;
  const [, , listed] = await registry(env).batch([
    sql`
      UPDATE apps SET deleted = 1 FROM ${rows}
      WHERE apps.id = value ->> 'id' AND deleted = 0 AND number < value ->> 'number'`,
    sql`
      INSERT OR IGNORE INTO apps (number, id, created_at, deleted)
      SELECT value ->> 'number', value ->> 'id', value ->> 'createdAt', coalesce(value ->> 'deleted', 0) FROM ${rows}`,
    sql`SELECT number, apps.id FROM ${rows} CROSS JOIN apps ON number = value ->> 'number'`,
  ]);
  return new Map(rowsOf<AppEntry>(listed).map(({ number, id }) => [number, id]));
}

export async function markDeleted(env: Env, number: number): Promise<void> {
  await registry(env).query((orm) => orm.update(apps).set({ deleted: true }).where(eq(apps.number, number)));
}

export async function deleteEntry(env: Env, number: number): Promise<void> {
  await registry(env).query((orm) => orm.delete(apps).where(eq(apps.number, number)));
}

export function liveEntries(env: Env, afterId: string, limit: number): Promise<AppEntry[]> {
  return registry(env).query((orm) =>
    orm
      .select({ number: apps.number, id: apps.id, createdAt: apps.createdAt })
      .from(apps)
      .where(and(sql`deleted = 0`, gt(apps.id, afterId)))
      .orderBy(apps.id)
      .limit(limit),
  );
}

/** Splits all apps, deleted ones too, into shares of at most `size`, and gives the share for this turn. */
export async function appsInTurn(env: Env, turn: number, size: number): Promise<string[]> {
  const db = registry(env);
  const [all] = await db.query((orm) => orm.select({ total: count() }).from(apps));
  const offset = (turn % Math.max(1, Math.ceil((all?.total ?? 0) / size))) * size;
  const rows = await db.query((orm) =>
    orm.select({ id: apps.id }).from(apps).orderBy(apps.number).limit(size).offset(offset),
  );
  return rows.map(({ id }) => id);
}
