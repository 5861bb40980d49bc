import type { HandlerState } from "../../model/delivery/handler-state.ts";
import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import { MINUTE_MS } from "../../model/limits.ts";
import { log } from "../../platform/log.ts";
import type { Tx } from "../core/index.ts";
import type { Phase } from "./counters.ts";
import type { DeliveryNeeds } from "./parts.ts";

const UNHEALTHY_AFTER_FAILURES = 5;

/** How a handler has been answering one kind of event, or both. */
export interface Condition {
  failures: number;
  lastSuccessAt?: number;
  lastFailure?: { at: number; error: string };
}

export function conditionOf(state: HandlerState, phase: Phase | "both"): Condition {
  const { beforeFailures, lastBeforeSuccessAt, lastBeforeFailure } = state;
  if (phase === "after") return state;
  if (phase === "before") {
    return { failures: beforeFailures, lastSuccessAt: lastBeforeSuccessAt, lastFailure: lastBeforeFailure };
  }
  const beforeIsLater = (lastBeforeFailure?.at ?? 0) > (state.lastFailure?.at ?? 0);
  return {
    failures: Math.max(state.failures, beforeFailures),
    lastSuccessAt: Math.max(state.lastSuccessAt ?? 0, lastBeforeSuccessAt ?? 0) || undefined,
    lastFailure: beforeIsLater ? lastBeforeFailure : state.lastFailure,
  };
}

export function isUnhealthy({ failures }: Condition): boolean {
  return failures >= UNHEALTHY_AFTER_FAILURES;
}

/** The time of the last success is saved once a minute. Saving it each time would be a written row for each request. */
export function isNewMinute(lastAt: number | undefined, now: number): boolean {
  return lastAt === undefined || Math.floor(lastAt / MINUTE_MS) !== Math.floor(now / MINUTE_MS);
}

/** Runs `change` on the handler's state, then logs and alerts if the handler has turned unhealthy or recovered. */
export function watchHealth(
  tx: Tx,
  { config, states, alerts }: DeliveryNeeds<"config" | "states" | "alerts">,
  key: string,
  phase: Phase,
  change: () => void,
): void {
  const state = states.of(key);
  const wasUnhealthy = isUnhealthy(conditionOf(state, "both"));
  change();

  const condition = conditionOf(state, phase);
  const cause = condition.lastFailure?.error ?? "";
  if (isUnhealthy(condition)) alerts.reportFailing(tx, key, phase, cause);
  else alerts.reportRecovered(tx, key, phase);

  if (isUnhealthy(conditionOf(state, "both")) === wasUnhealthy) return;
  const fields = { app: config.current.id, handler: handlerIdOf(key) };
  tx.afterCommit(() =>
    wasUnhealthy ? log("handler_recovered", fields) : log("handler_unhealthy", { ...fields, cause }),
  );
}
