/** Counts of attempts and BEFORE calls, by handler and time. */

import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../model/limits.ts";
import type { BeforeCounter } from "../../protocol/before.ts";
import type { Owner, Ownership, Storage, Tx } from "../core/index.ts";
import { addCounters, type Counters, countLatency, type Phase } from "./counters.ts";

/** Counts wait this long for their row, so that one alarm serves several. */
const SAVE_AFTER_MS = 5000;
const MINUTES_KEPT_MS = 2 * HOUR_MS;
const HOURS_KEPT_MS = 8 * DAY_MS;
const FOLD_STEP = 200;
/** In the `handler` column: the row has the counters of all handlers. Version 1 wrote one for each, in both spans. */
const ALL = "";

export type Counter = "succeeded" | "failed" | "gave_up" | "copies" | BeforeCounter;

export interface Bucket {
  start: number;
  handler: string;
  counters: Counters;
}

type ByHandler = Record<string, Counters>;
type Row = { start: number; handler: string; counts: string };

/** Counts gather in memory until the next alarm, so a crash can lose the last seconds'. A minute is one row. */
export class Counts implements Owner {
  readonly owns: Ownership = { tables: ["stats"], personalData: "none" };
  readonly #storage: Storage;
  /** `unsaved` is by minute. `inPassing` has the counts that wait for a row which is written anyway. */
  readonly #memory: () => { unsaved: Map<number, ByHandler>; inPassing: ByHandler; inPassingAt: number };

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#memory = storage.memory(() => ({ unsaved: new Map(), inPassing: {}, inPassingAt: 0 }));
  }

  /** Gives the handler's unsaved counters of this minute. */
  addCounter(tx: Tx, handler: string, name: string): Counters {
    const { unsaved } = this.#memory();
    const start = tx.now - (tx.now % MINUTE_MS);
    const minute = unsaved.get(start) ?? {};
    unsaved.set(start, minute);
    tx.wakeAt(tx.now + SAVE_AFTER_MS);
    minute[handler] = addCounters(minute[handler] ?? {}, { [name]: 1 });
    return minute[handler];
  }

  add(tx: Tx, handler: string, counter: Counter, durationMs?: number): void {
    const counters = this.addCounter(tx, handler, counter);
    const phase: Phase = counter === "succeeded" || counter === "failed" ? "after" : "before";
    if (durationMs !== undefined) countLatency(counters, phase, durationMs);
  }

  /** For a count that is not worth a write. It joins the next row of other counts, and is lost if the object sleeps first. */
  addInPassing(handler: string, name: string, now: number): void {
    const memory = this.#memory();
    memory.inPassing[handler] = addCounters(memory.inPassing[handler] ?? {}, { [name]: 1 });
    memory.inPassingAt = now;
  }

  #addToRow(tx: Tx, spanMs: number, start: number, more: ByHandler): void {
    const key = [spanMs, start - (start % spanMs), ALL];
    const [row] = this.#storage.all<Row>(
      "SELECT counts FROM stats WHERE span = ? AND start = ? AND handler = ?",
      ...key,
    );
    const total = JSON.parse(row?.counts ?? "{}") as ByHandler;
    for (const [handler, counters] of Object.entries(more))
      total[handler] = addCounters(total[handler] ?? {}, counters);
    tx.run(
      "INSERT OR REPLACE INTO stats (span, start, handler, counts) VALUES (?, ?, ?, ?)",
      ...key,
      JSON.stringify(total),
    );
  }

  save(tx: Tx): void {
    const memory = this.#memory();
    for (const [start, minute] of memory.unsaved) {
      for (const [handler, counters] of Object.entries(memory.inPassing))
        minute[handler] = addCounters(minute[handler] ?? {}, counters);
      memory.inPassing = {};
      this.#addToRow(tx, MINUTE_MS, start, minute);
    }
    memory.unsaved.clear();
  }

  /** Call `save` before a read. Hours are the rows that old minutes were folded into, and the minutes that are still there. */
  read(spanMs: number, since: number): Bucket[] {
    const query = `SELECT start, handler, counts FROM stats WHERE span = ?1 AND start >= ?2
      UNION ALL SELECT start, handler, counts FROM stats WHERE span = ?3 AND ?3 < ?1 AND start >= ?2 AND handler = ?4`;
    return this.#storage.all<Row>(query, spanMs, since, MINUTE_MS, ALL).flatMap((row) => {
      const counts: unknown = JSON.parse(row.counts);
      const byHandler = (row.handler === ALL ? counts : { [row.handler]: counts }) as ByHandler;
      const start = row.start - (row.start % spanMs);
      return Object.entries(byHandler).map(([handler, counters]) => ({ start, handler, counters }));
    });
  }

  /** One handler's counts by the hour, with those that were added in passing and have no row yet. */
  readOne(handler: string, since: number): Bucket[] {
    const query = `SELECT start, counts -> ? AS counts FROM stats
      WHERE span IN (${MINUTE_MS}, ${HOUR_MS}) AND start >= ? AND handler = ?`;
    const rows = this.#storage.all<{ start: number; counts: string | null }>(query, `$."${handler}"`, since, ALL);
    const saved = rows.flatMap(({ start, counts }) =>
      counts ? [{ start, counters: JSON.parse(counts) as Counters }] : [],
    );
    const { inPassing, inPassingAt } = this.#memory();
    const counters = inPassing[handler];
    const all = counters ? [...saved, { start: inPassingAt, counters }] : saved;
    return all.map(({ start, counters }) => ({ start: start - (start % HOUR_MS), handler, counters }));
  }

  /** Folds old minutes into their hours, and drops old hours. One bounded step. */
  prune(tx: Tx): "more" | "done" {
    const { now } = tx;
    const query = `DELETE FROM stats WHERE span = ?1 AND (start, handler) IN (
      SELECT start, handler FROM stats WHERE span = ?1 AND start < ?2 LIMIT ${FOLD_STEP}) RETURNING start, handler, counts`;
    const minutes = tx.returning<Row>(query, MINUTE_MS, now - (now % HOUR_MS) - MINUTES_KEPT_MS);
    const ofAll = minutes.filter(({ handler }) => handler === ALL);
    for (const [hour, rows] of Map.groupBy(ofAll, ({ start }) => start - (start % HOUR_MS))) {
      const total: ByHandler = {};
      for (const [handler, counters] of rows.flatMap((row) => Object.entries(JSON.parse(row.counts) as ByHandler))) {
        total[handler] = addCounters(total[handler] ?? {}, counters);
      }
      this.#addToRow(tx, HOUR_MS, hour, total);
    }
    tx.run("DELETE FROM stats WHERE span = ? AND start < ?", HOUR_MS, now - HOURS_KEPT_MS);
    return minutes.length === FOLD_STEP ? "more" : "done";
  }
}
