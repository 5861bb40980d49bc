import type { DecisionBatch } from "../../model/people/decision.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";
import { recordDecisions } from "../people/decisions.ts";
import type { BeforeCounter } from "./counts.ts";
import { isNewMinute, watchHealth } from "./health.ts";

/** In place of a handler's key: the counts of `before()` calls as a whole. */
export const WHOLE_CALLS = "@calls";

/** One handler's part in a call. */
export interface BeforeSample {
  handler: string;
  counter: BeforeCounter;
  durationMs: number;
  cause?: string;
}

export interface BeforeCallSample {
  outcome: "allowed" | "denied" | "failed";
  durationMs: number;
}

function noteSample(backlog: Backlog, { handler: key, counter, durationMs, cause }: BeforeSample, now: number): void {
  backlog.counts.add(key, counter, now, durationMs);
  const { beforeFailures, lastBeforeSuccessAt } = backlog.traffic(key);
  if (cause !== undefined || beforeFailures > 0 || isNewMinute(lastBeforeSuccessAt, now)) backlog.editTraffic(key);
  const traffic = backlog.traffic(key);
  watchHealth(backlog, key, "before", now, () => {
    traffic.beforeFailures = cause === undefined ? 0 : traffic.beforeFailures + 1;
    if (cause === undefined) traffic.lastBeforeSuccessAt = now;
    else traffic.lastBeforeFailure = { at: now, error: cause };
  });
}

/** What a Worker has gathered about its `before()` calls, after their callers had their answers. */
export function recordBefore(
  instance: AppInstance,
  samples: BeforeSample[],
  decisions?: DecisionBatch,
  calls: BeforeCallSample[] = [],
): void {
  instance.transact((backlog, now) => {
    for (const sample of samples) if (backlog.config.handler(sample.handler)) noteSample(backlog, sample, now);
    for (const { outcome, durationMs } of calls) {
      backlog.counts.add(WHOLE_CALLS, outcome === "failed" ? "before_failed" : outcome, now, durationMs);
    }
  });
  if (decisions) recordDecisions(instance, decisions);
}
