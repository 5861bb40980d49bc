import type { SQL } from "drizzle-orm";
import { type DrizzleD1Database, drizzle } from "drizzle-orm/d1";
import { SQLiteAsyncDialect } from "drizzle-orm/sqlite-core";
import { type Env, findDatabase } from "../platform/env.ts";
import { describeError } from "../platform/log.ts";
import { TIMED_OUT, waitAtMost } from "../platform/timers.ts";
import type { AbandonedQueries } from "./abandoned-queries.ts";

/** D1 ends a query after 30 s itself. This covers an answer that never comes. */
const QUERY_TIMEOUT_MS = 35_000;
/** Below D1's 2 MB for one value. */
const MAX_PARAMETER_BYTES = 1_800_000;

const dialect = new SQLiteAsyncDialect();

export interface Patience {
  timeoutMs?: number;
  /** For a caller that lives on after it has given up on a query, as an app's object does. */
  abandoned?: AbandonedQueries;
}

/** One D1 database. Its errors name the binding and never hold a bound value. */
export class Database {
  readonly name: string;
  /** Its size after the last `batch` made here. D1 leaves free pages out of it, so it falls with a purge. */
  bytes: number | undefined;
  readonly #env: Env;
  readonly #patience: Patience;

  constructor(env: Env, name: string, patience: Patience = {}) {
    this.name = name;
    this.#env = env;
    this.#patience = patience;
  }

  /** Looked up on use, so that a missing binding fails only what needs it. */
  get #d1(): D1Database {
    const d1 = findDatabase(this.#env, this.name);
    if (!d1) throw new Error(`The D1 binding ${this.name} is missing`);
    return d1;
  }

  query<T>(build: (orm: DrizzleD1Database) => PromiseLike<T>): Promise<T> {
    return this.#run(() => build(drizzle(this.#d1)));
  }

  /** One transaction. It bypasses drizzle's `batch()`, which cannot take raw statements with parameters. */
  async batch(statements: SQL[]): Promise<D1Result[]> {
    if (statements.length === 0) return [];
    const queries = statements.map((statement) => dialect.sqlToQuery(statement));
    const results = await this.#run(() =>
      this.#d1.batch(queries.map(({ sql, params }) => this.#d1.prepare(sql).bind(...params))),
    );
    this.bytes = results.at(-1)?.meta.size_after;
    return results;
  }

  async #run<T>(work: () => PromiseLike<T>): Promise<T> {
    const { timeoutMs = QUERY_TIMEOUT_MS, abandoned } = this.#patience;
    try {
      if (abandoned?.leaveRoomFor(this.name) === false) throw new Error("earlier queries have still not been answered");
      const query = Promise.resolve(work());
      const result = await waitAtMost(timeoutMs, query);
      if (result !== TIMED_OUT) return result;
      abandoned?.add(this.name, query);
      throw new Error("no answer in time");
    } catch (error) {
      // drizzle's own message lists the parameters; its cause is D1's.
      throw new Error(`${this.name}: ${describeError(error instanceof Error ? (error.cause ?? error) : error)}`);
    }
  }
}

/** All databases of the Cloudflare account together are at their limit, so no other one has room either. */
export function isAccountFullError(error: unknown): boolean {
  return /maximum account storage limit/i.test(describeError(error));
}

export function isFullError(error: unknown): boolean {
  return (
    isAccountFullError(error) ||
    /exceeded maximum DB size|SQLITE_FULL|database or disk is full/i.test(describeError(error))
  );
}

/** The rows of one statement of a batch. */
export function rowsOf<Row>(result: D1Result | undefined): Row[] {
  return (result?.results ?? []) as Row[];
}

/** Splits rows into runs that are each small enough for one statement's parameters. */
export function chunksOf<Row>(rows: readonly Row[], mostBytesOf: (row: Row) => number): Row[][] {
  const chunks: Row[][] = [];
  let room = 0;
  for (const row of rows) {
    const mostBytes = mostBytesOf(row);
    if (mostBytes > room) {
      chunks.push([]);
      room = MAX_PARAMETER_BYTES;
    }
    chunks.at(-1)?.push(row);
    room -= mostBytes;
  }
  return chunks;
}

/** Rows as JSON arrays for `json_each`, each small enough for one parameter. D1 allows only 100 parameters. */
export function jsonChunks(rows: readonly unknown[]): string[] {
  const texts = rows.map((row) => JSON.stringify(row));
  return chunksOf(texts, (text) => text.length * 3 + 1).map((chunk) => `[${chunk.join(",")}]`);
}
