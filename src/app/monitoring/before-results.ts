import { withoutAnswerText } from "../../model/calls/causes.ts";
import type { DecisionBatch } from "../../model/people/decision.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";
import { recordDecisions } from "../people/decisions.ts";
import type { BeforeCounter } from "./counts.ts";
import { isNewMinute, watchHealth } from "./health.ts";
import { noteMisconfiguration } from "./misconfigured.ts";

/** In place of a handler's key: the counts of `before()` calls as a whole. */
export const WHOLE_CALLS = "@calls";

/** One handler's part in a call. */
export interface BeforeSample {
  handler: string;
  counter: BeforeCounter;
  durationMs: number;
  cause?: string;
  /** Absent from a Worker that still runs release 0.2.0. */
  type?: string;
  /** The handler denied because its receiver cannot decide on the type. */
  misconfigured?: true;
}

export interface BeforeCallSample {
  outcome: "allowed" | "denied" | "failed";
  durationMs: number;
}

function noteSample(backlog: Backlog, sample: BeforeSample, now: number): void {
  const { handler: key, counter, durationMs, type, misconfigured = false } = sample;
  const cause = sample.cause && withoutAnswerText(sample.cause);
  if (type !== undefined && counter !== "before_failed") noteMisconfiguration(backlog, key, type, misconfigured, now);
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
export async function recordBefore(
  instance: AppInstance,
  samples: BeforeSample[],
  decisions?: DecisionBatch,
  calls: BeforeCallSample[] = [],
): Promise<void> {
  instance.transact((backlog, now) => {
    for (const sample of samples) if (backlog.config.handler(sample.handler)) noteSample(backlog, sample, now);
    for (const { outcome, durationMs } of calls) {
      backlog.counts.add(WHOLE_CALLS, outcome === "failed" ? "before_failed" : outcome, now, durationMs);
    }
  });
  if (decisions) await recordDecisions(instance, decisions);
}
