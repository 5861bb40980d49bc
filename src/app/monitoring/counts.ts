/** Counts of attempts and BEFORE calls, by handler and time. */
import { DAY_MS } from "../../model/limits.ts";
import type { Storage } from "../storage/storage.ts";
import { addTallies, type Phase, type Tallies, tallyLatency } from "./tallies.ts";

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
const MINUTES_KEPT_MS = 2 * HOUR_MS;
const HOURS_KEPT_MS = 8 * DAY_MS;
const FOLD_STEP = 200;
/** In the `handler` column: the row has the tallies of all handlers. Version 1 wrote one for each, in both spans. */
const ALL = "";

export type BeforeCounter = "allowed" | "denied" | "before_failed";
export type Counter = "succeeded" | "failed" | "gave_up" | "copies" | BeforeCounter;

export interface Bucket {
  start: number;
  handler: string;
  tallies: Tallies;
}

type ByHandler = Record<string, Tallies>;
type Row = { start: number; handler: string; counts: string };

/** Counts gather in memory until the next alarm, so a crash can lose the last seconds'. A minute is one row. */
export class Counts {
  readonly #storage: Storage;
  readonly #unsaved = new Map<number, ByHandler>();
  /** Counts that wait for a row which is written anyway. */
  #inPassing: ByHandler = {};
  #inPassingAt = 0;
  unsavedSince = Number.POSITIVE_INFINITY;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  /** Gives the handler's unsaved tallies of this minute. */
  addTally(handler: string, name: string, now: number): Tallies {
    const start = now - (now % MINUTE_MS);
    const minute = this.#unsaved.get(start) ?? {};
    this.#unsaved.set(start, minute);
    this.unsavedSince = Math.min(this.unsavedSince, now);
    minute[handler] = addTallies(minute[handler] ?? {}, { [name]: 1 });
    return minute[handler];
  }

  add(handler: string, counter: Counter, now: number, durationMs?: number): void {
    const tallies = this.addTally(handler, counter, now);
    const phase: Phase = counter === "succeeded" || counter === "failed" ? "after" : "before";
    if (durationMs !== undefined) tallyLatency(tallies, phase, durationMs);
  }

  /** A count that is not worth a write. It joins the next row of other counts, and is lost if the object sleeps first. */
  addInPassing(handler: string, name: string, now: number): void {
    this.#inPassing[handler] = addTallies(this.#inPassing[handler] ?? {}, { [name]: 1 });
    this.#inPassingAt = now;
  }

  #addToRow(spanMs: number, start: number, more: ByHandler): void {
    const key = [spanMs, start - (start % spanMs), ALL];
    const [row] = this.#storage.all<Row>(
      "SELECT counts FROM stats WHERE span = ? AND start = ? AND handler = ?",
      ...key,
    );
    const total = JSON.parse(row?.counts ?? "{}") as ByHandler;
    for (const [handler, tallies] of Object.entries(more)) total[handler] = addTallies(total[handler] ?? {}, tallies);
    this.#storage.run("INSERT OR REPLACE INTO stats VALUES (?, ?, ?, ?)", ...key, JSON.stringify(total));
  }

  save(): void {
    for (const [start, minute] of this.#unsaved) {
      for (const [handler, tallies] of Object.entries(this.#inPassing)) {
        minute[handler] = addTallies(minute[handler] ?? {}, tallies);
      }
      this.#inPassing = {};
      this.#addToRow(MINUTE_MS, start, minute);
    }
    this.#unsaved.clear();
    this.unsavedSince = Number.POSITIVE_INFINITY;
  }

  /** Hours are the rows that old minutes were folded into, and the minutes that are still there. */
  read(spanMs: number, since: number): Bucket[] {
    this.save();
    const query = `SELECT start, handler, counts FROM stats WHERE span = ?1 AND start >= ?2
      UNION ALL SELECT start, handler, counts FROM stats WHERE span = ?3 AND ?3 < ?1 AND start >= ?2 AND handler = ?4`;
    return this.#storage.all<Row>(query, spanMs, since, MINUTE_MS, ALL).flatMap((row) => {
      const counts: unknown = JSON.parse(row.counts);
      const byHandler = (row.handler === ALL ? counts : { [row.handler]: counts }) as ByHandler;
      const start = row.start - (row.start % spanMs);
      return Object.entries(byHandler).map(([handler, tallies]) => ({ start, handler, tallies }));
    });
  }

  /** One handler's counts by the hour, with those that were added in passing and have no row yet. */
  readOne(handler: string, since: number): Bucket[] {
    this.save();
    const query = `SELECT start, counts -> ? AS counts FROM stats
      WHERE span IN (${MINUTE_MS}, ${HOUR_MS}) AND start >= ? AND handler = ?`;
    const rows = this.#storage.all<{ start: number; counts: string | null }>(query, `$."${handler}"`, since, ALL);
    const saved = rows.flatMap(({ start, counts }) =>
      counts ? [{ start, tallies: JSON.parse(counts) as Tallies }] : [],
    );
    const tallies = this.#inPassing[handler];
    const all = tallies ? [...saved, { start: this.#inPassingAt, tallies }] : saved;
    return all.map(({ start, tallies }) => ({ start: start - (start % HOUR_MS), handler, tallies }));
  }

  /** Folds old minutes into their hours, and drops old hours. One bounded step; true if there is more. */
  prune(now: number): boolean {
    const query = `DELETE FROM stats WHERE span = ?1 AND (start, handler) IN (
      SELECT start, handler FROM stats WHERE span = ?1 AND start < ?2 LIMIT ${FOLD_STEP}) RETURNING start, handler, counts`;
    const minutes = this.#storage.all<Row>(query, MINUTE_MS, now - (now % HOUR_MS) - MINUTES_KEPT_MS);
    const ofAll = minutes.filter(({ handler }) => handler === ALL);
    for (const [hour, rows] of Map.groupBy(ofAll, ({ start }) => start - (start % HOUR_MS))) {
      const total: ByHandler = {};
      for (const [handler, tallies] of rows.flatMap((row) => Object.entries(JSON.parse(row.counts) as ByHandler))) {
        total[handler] = addTallies(total[handler] ?? {}, tallies);
      }
      this.#addToRow(HOUR_MS, hour, total);
    }
    this.#storage.run("DELETE FROM stats WHERE span = ? AND start < ?", HOUR_MS, now - HOURS_KEPT_MS);
    return minutes.length === FOLD_STEP;
  }
}
