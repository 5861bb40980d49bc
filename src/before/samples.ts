import { callApp } from "../app/client.ts";
import type { BeforeSample } from "../app/monitoring/before-results.ts";
import type { Background, Env } from "../platform/env.ts";
import { sleep } from "../platform/timers.ts";

const GATHER_MS = 1000;
/** The request that was to send a batch may have been cut short. */
const ABANDONED_AFTER_MS = 5000;
const MAX_SAMPLES = 5000;

const batches = new Map<string, { startedAt: number; samples: BeforeSample[] }>();

/** Sends BEFORE results to the app's stats once a second for the whole isolate, after the callers have their answers. */
export function reportSamples(env: Env, ctx: Background, app: string, samples: BeforeSample[]): void {
  if (samples.length === 0) return;
  const now = Date.now();
  const open = batches.get(app);
  if (open && Math.abs(now - open.startedAt) < ABANDONED_AFTER_MS) {
    if (open.samples.length < MAX_SAMPLES) open.samples.push(...samples);
    return;
  }
  const batch = { startedAt: now, samples };
  batches.set(app, batch);
  const send = async (): Promise<void> => {
    await sleep(GATHER_MS);
    if (batches.get(app) === batch) batches.delete(app);
    await callApp(env, app, "recordBefore", batch.samples);
  };
  // Stats are not worth an error in a sign-in's logs.
  ctx.waitUntil(send().catch(() => {}));
}
