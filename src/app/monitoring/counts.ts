import { DAY_MS } from "../../model/limits.ts";
import type { Storage } from "../storage/storage.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

export const WINDOWS = {
  "1h": { spanMs: MINUTE_MS, buckets: 60 },
  "24h": { spanMs: HOUR_MS, buckets: 24 },
  "7d": { spanMs: HOUR_MS, buckets: 168 },
} as const;

export type Window = keyof typeof WINDOWS;
export type Phase = "before" | "after";
export type BeforeCounter = "allowed" | "denied" | "before_failed";
export type Counter = "succeeded" | "failed" | "gave_up" | BeforeCounter;
/** The counters, and for each phase a sum (`after_ms`) and a histogram (`after_<step>`) of latencies. */
export type Counts = Partial<Record<string, number>>;

export interface Bucket {
  start: number;
  handler: string;
  counts: Counts;
}

/** Each step of the histogram is this much longer than the last, which bounds a percentile's error. */
const STEP_RATIO = 1.25;
const KEPT_MS = new Map([
  [MINUTE_MS, 2 * HOUR_MS],
  [HOUR_MS, 8 * DAY_MS],
]);

export function addCounts(total: Counts, more: Counts): Counts {
  for (const [name, count = 0] of Object.entries(more)) total[name] = (total[name] ?? 0) + count;
  return total;
}

export function latencyOf(
  counts: Counts,
  phase: Phase,
): { mean: number; p50: number; p95: number; p99: number } | null {
  const steps = Object.entries(counts).flatMap(([name, count = 0]) => {
    const step = new RegExp(`^${phase}_(\\d+)$`).exec(name)?.[1];
    return step === undefined ? [] : [{ ms: Math.round(STEP_RATIO ** Number(step)), count }];
  });
  const total = steps.reduce((sum, { count }) => sum + count, 0);
  if (total === 0) return null;
  steps.sort((a, b) => a.ms - b.ms);
  const percentile = (share: number): number => {
    let left = total * share;
    for (const { ms, count } of steps) {
      left -= count;
      if (left <= 0) return ms;
    }
    return steps.at(-1)?.ms ?? 0;
  };
  const mean = Math.round((counts[`${phase}_ms`] ?? 0) / total);
  return { mean, p50: percentile(0.5), p95: percentile(0.95), p99: percentile(0.99) };
}

/** Counts by handler, minute and hour. They gather in memory, so a crash can lose the last second's. */
export class Stats {
  readonly #storage: Storage;
  readonly #unsaved = new Map<string, Bucket>();

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  count(handler: string, counter: Counter, now: number, durationMs?: number): void {
    const start = now - (now % MINUTE_MS);
    const bucket = this.#unsaved.get(`${start} ${handler}`) ?? { start, handler, counts: {} };
    this.#unsaved.set(`${start} ${handler}`, bucket);
    addCounts(bucket.counts, { [counter]: 1 });
    if (durationMs === undefined) return;
    const phase = counter === "succeeded" || counter === "failed" ? "after" : "before";
    const step = Math.round(Math.log(Math.max(durationMs, 1)) / Math.log(STEP_RATIO));
    addCounts(bucket.counts, { [`${phase}_ms`]: durationMs, [`${phase}_${step}`]: 1 });
  }

  save(): void {
    for (const { start, handler, counts } of this.#unsaved.values()) {
      for (const spanMs of KEPT_MS.keys()) {
        const key = [spanMs, start - (start % spanMs), handler];
        const query = "SELECT counts FROM stats WHERE span = ? AND start = ? AND handler = ?";
        const [row] = this.#storage.all<{ counts: string }>(query, ...key);
        const total = addCounts(JSON.parse(row?.counts ?? "{}") as Counts, counts);
        this.#storage.run("INSERT OR REPLACE INTO stats VALUES (?, ?, ?, ?)", ...key, JSON.stringify(total));
      }
    }
    this.#unsaved.clear();
  }

  read(spanMs: number, since: number): Bucket[] {
    this.save();
    const query = "SELECT start, handler, counts FROM stats WHERE span = ? AND start >= ?";
    const rows = this.#storage.all<{ start: number; handler: string; counts: string }>(query, spanMs, since);
    return rows.map((row) => ({ ...row, counts: JSON.parse(row.counts) as Counts }));
  }

  prune(now: number): void {
    for (const [spanMs, keptMs] of KEPT_MS)
      this.#storage.run("DELETE FROM stats WHERE span = ? AND start < ?", spanMs, now - keptMs);
  }
}
