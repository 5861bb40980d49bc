import type { AppInstance } from "../instance.ts";
import type { BeforeCounter } from "./counts.ts";

export interface BeforeSample {
  handler: string;
  counter: BeforeCounter;
  durationMs: number;
  cause?: string;
}

export function recordBefore(instance: AppInstance, samples: BeforeSample[]): void {
  instance.transact((backlog, now) => {
    for (const { handler, counter, durationMs, cause } of samples) {
      if (!backlog.config.handler(handler)) continue;
      backlog.stats.count(handler, counter, now, durationMs);
      backlog.watchHealth(handler, (traffic) => {
        traffic.beforeFailures = cause === undefined ? 0 : traffic.beforeFailures + 1;
        if (cause === undefined) traffic.lastSuccessAt = now;
        else traffic.lastFailure = { at: now, error: cause };
      });
    }
    backlog.stats.save();
  });
}
