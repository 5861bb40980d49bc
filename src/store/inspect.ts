import { getTableColumns, type SQL, sql } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import pLimit from "p-limit";
import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";
import { databaseNames, type Env } from "../platform/env.ts";
import { describeError } from "../platform/log.ts";
import { databaseLimit, FILL } from "./capacity.ts";
import { Database, type Patience, rowsOf } from "./database.ts";
import * as tables from "./schema.ts";

/** Of the limit. Changes to its events make a database grow a little after an app has left it. */
const GROWTH_AFTER_DEPARTURE = 0.01;

export type DatabaseCondition = { name: string } & (
  | { problem: string }
  | {
      bytes: number;
      /** Well filled, and not because an app filled it and then moved on. */
      nearlyFull: boolean;
      /** It has been purged since an app left it. */
      departureOutdated: boolean;
    }
);

function selectNothing(table: SQLiteTable): SQL {
  return sql`EXISTS (SELECT ${sql.join(Object.values(getTableColumns(table)), sql`, `)} FROM ${table})`;
}

/** Fails if a table or column of today's schema is missing, however the migrations were applied. */
const SCHEMA_CHECK = sql`SELECT ${sql.join(Object.values(tables).map(selectNothing), sql`, `)} LIMIT 0`;

export async function inspectDatabase(env: Env, name: string, patience?: Patience): Promise<DatabaseCondition> {
  try {
    const [checked, departures] = await new Database(env, name, patience).batch([
      SCHEMA_CHECK,
      sql`SELECT bytes FROM departure`,
    ]);
    const bytes = checked?.meta.size_after ?? 0;
    const limit = databaseLimit(env);
    const [departure] = rowsOf<{ bytes: number }>(departures);
    const left = departure !== undefined && bytes <= departure.bytes + GROWTH_AFTER_DEPARTURE * limit;
    const departureOutdated = departure !== undefined && bytes < FILL.roomy * limit;
    return { name, bytes, nearlyFull: bytes >= FILL.high * limit && !left, departureOutdated };
  } catch (error) {
    const problem = /no such (table|column)/.test(describeError(error))
      ? `The database ${name} lacks a migration. Run: wrangler d1 migrations apply ${name}`
      : `The database ${name} is not bound or does not answer (${describeError(error)}).`;
    return { name, problem };
  }
}

export function inspectDatabases(env: Env): Promise<DatabaseCondition[]> {
  return pLimit(REQUESTS_PER_INVOCATION).map(databaseNames(env), (name) => inspectDatabase(env, name));
}

export async function recordDeparture(db: Database, bytes: number): Promise<void> {
  await db.batch([sql`INSERT OR REPLACE INTO departure (id, bytes) VALUES (1, ${bytes})`]);
}

export async function forgetDeparture(env: Env, name: string): Promise<void> {
  await new Database(env, name).batch([sql`DELETE FROM departure`]);
}
