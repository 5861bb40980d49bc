import { setTimeout as sleep } from "node:timers/promises";

const POLL_MS = 100;
const GIVE_UP_MS = 300_000;

/** Starts `work` on schedule until `period` ends, however long earlier ones take, and tells it when it started. */
export async function atRate<T>(
  perSecond: number,
  period: Promise<unknown>,
  work: (startedAt: number) => Promise<T>,
): Promise<T[]> {
  let ended = false;
  const end = (): void => {
    ended = true;
  };
  period.then(end, end);
  const results: Promise<T>[] = [];
  for (const firstAt = performance.now(); !ended; ) {
    results.push(work(performance.now()));
    await sleep(Math.max(0, firstAt + (results.length * 1000) / perSecond - performance.now()));
  }
  await period;
  return Promise.all(results);
}

export async function until(what: string, check: () => boolean | Promise<boolean>): Promise<void> {
  for (const endsAt = performance.now() + GIVE_UP_MS; !(await check()); await sleep(POLL_MS)) {
    if (performance.now() > endsAt) throw new Error(`Never happened: ${what}`);
  }
}
