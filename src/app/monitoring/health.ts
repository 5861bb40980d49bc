import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import type { Traffic } from "../../model/delivery/traffic.ts";
import { log } from "../../platform/log.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { MINUTE_MS } from "./counts.ts";
import type { Phase } from "./tallies.ts";

const UNHEALTHY_AFTER_FAILURES = 5;

/** How a handler has been answering one kind of event, or both. */
export interface Condition {
  failures: number;
  lastSuccessAt?: number;
  lastFailure?: { at: number; error: string };
}

export function conditionOf(traffic: Traffic, phase: Phase | "both"): Condition {
  const { beforeFailures, lastBeforeSuccessAt, lastBeforeFailure } = traffic;
  if (phase === "after") return traffic;
  if (phase === "before") {
    return { failures: beforeFailures, lastSuccessAt: lastBeforeSuccessAt, lastFailure: lastBeforeFailure };
  }
  const beforeIsLater = (lastBeforeFailure?.at ?? 0) > (traffic.lastFailure?.at ?? 0);
  return {
    failures: Math.max(traffic.failures, beforeFailures),
    lastSuccessAt: Math.max(traffic.lastSuccessAt ?? 0, lastBeforeSuccessAt ?? 0) || undefined,
    lastFailure: beforeIsLater ? lastBeforeFailure : traffic.lastFailure,
  };
}

export function isUnhealthy({ failures }: Condition): boolean {
  return failures >= UNHEALTHY_AFTER_FAILURES;
}

/** The time of the last success is saved once a minute: each time would be a written row for each request. */
export function isNewMinute(lastAt: number | undefined, now: number): boolean {
  return lastAt === undefined || Math.floor(lastAt / MINUTE_MS) !== Math.floor(now / MINUTE_MS);
}

/** Runs `change` on the handler's traffic, then logs and alerts if it has turned unhealthy or recovered. */
export function watchHealth(backlog: Backlog, key: string, phase: Phase, now: number, change: () => void): void {
  const traffic = backlog.traffic(key);
  const wasUnhealthy = isUnhealthy(conditionOf(traffic, "both"));
  change();
  const condition = conditionOf(traffic, phase);
  const cause = condition.lastFailure?.error ?? "";
  if (isUnhealthy(condition)) backlog.alerts.noteFailing(key, phase, cause, now);
  else backlog.alerts.noteRecovered(key, phase, now);

  if (isUnhealthy(conditionOf(traffic, "both")) === wasUnhealthy) return;
  const fields = { app: backlog.config.current.id, handler: handlerIdOf(key) };
  backlog.storage.afterCommit(() =>
    wasUnhealthy ? log("handler_recovered", fields) : log("handler_unhealthy", { ...fields, cause }),
  );
}
