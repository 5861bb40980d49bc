export type Phase = "before" | "after";
/** Counters, and for each phase a sum (`after_ms`) and a histogram (`after_<step>`) of latencies. */
export type Counters = Partial<Record<string, number>>;

/** Each step of the histogram is this much longer than the last, which bounds a percentile's error. */
const STEP_RATIO = 1.25;

export function addCounters(total: Counters, more: Counters): Counters {
  for (const [name, count = 0] of Object.entries(more)) total[name] = (total[name] ?? 0) + count;
  return total;
}

export function countLatency(counters: Counters, phase: Phase, durationMs: number): void {
  const step = Math.round(Math.log(Math.max(durationMs, 1)) / Math.log(STEP_RATIO));
  addCounters(counters, { [`${phase}_ms`]: durationMs, [`${phase}_${step}`]: 1 });
}

export function latencyOf(
  counters: Counters,
  phase: Phase,
): { mean: number; p50: number; p95: number; p99: number } | null {
  const steps = Object.entries(counters).flatMap(([name, count = 0]) => {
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
  const mean = Math.round((counters[`${phase}_ms`] ?? 0) / total);
  return { mean, p50: percentile(0.5), p95: percentile(0.95), p99: percentile(0.99) };
}
