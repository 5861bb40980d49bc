/** Counts how `before()` calls went, and keeps each handler's health for them. */

import type { Handler } from "../../config/app-config.ts";
import { withoutAnswerText } from "../../model/calls/causes.ts";
import { subscribesTo } from "../../model/events/catalog.ts";
import type { BeforeCallSample, BeforeSample } from "../../protocol/before.ts";
import type { Tx } from "../core/index.ts";
import { isNewMinute, watchHealth } from "./health.ts";
import type { DeliveryNeeds } from "./parts.ts";
import { WARNINGS_SPAN_MS } from "./type-use.ts";

/** In place of a handler's key: the counts of `before()` calls as a whole. */
export const WHOLE_CALLS = "@calls";

type Needs = DeliveryNeeds<"config" | "states" | "counts" | "alerts">;

/** Call for each verdict. A real verdict on the same type ends a misconfiguration. */
function recordMisconfiguration(tx: Tx, { states }: Needs, key: string, type: string, misconfigured: boolean): void {
  const refusals = new Map(Object.entries(states.of(key).misconfigured ?? {}));
  if (misconfigured) refusals.set(type, tx.now);
  else if (!refusals.delete(type)) return;
  states.edit(tx, key).misconfigured = Object.fromEntries(refusals);
}

/** The blocking types that the handler still takes, and for which its receiver has lately said that it has no function. */
export function misconfiguredTypes(
  { config, states }: Pick<Needs, "config" | "states">,
  handler: Handler,
  now: number,
): string[] {
  return Object.entries(states.of(handler.key).misconfigured ?? {}).flatMap(([name, at]) => {
    const type = config.findType(name);
    return type?.blocking && subscribesTo(handler, type) && at > now - WARNINGS_SPAN_MS ? [name] : [];
  });
}

function recordSample(tx: Tx, needs: Needs, sample: BeforeSample): void {
  const { states, counts } = needs;
  const { handler: key, counter, durationMs, type, misconfigured = false } = sample;
  const cause = sample.cause && withoutAnswerText(sample.cause);
  if (type !== undefined && counter !== "before_failed") recordMisconfiguration(tx, needs, key, type, misconfigured);
  counts.add(tx, key, counter, durationMs);

  const { beforeFailures, lastBeforeSuccessAt } = states.of(key);
  const mustSave = cause !== undefined || beforeFailures > 0 || isNewMinute(lastBeforeSuccessAt, tx.now);
  const state = mustSave ? states.edit(tx, key) : states.of(key);
  watchHealth(tx, needs, key, "before", () => {
    state.beforeFailures = cause === undefined ? 0 : state.beforeFailures + 1;
    if (cause === undefined) state.lastBeforeSuccessAt = tx.now;
    else state.lastBeforeFailure = { at: tx.now, error: cause };
  });
}

export function recordBeforeResults(
  tx: Tx,
  needs: Needs,
  samples: readonly BeforeSample[],
  calls: readonly BeforeCallSample[],
): void {
  for (const sample of samples) if (needs.config.handler(sample.handler)) recordSample(tx, needs, sample);
  for (const { outcome, durationMs } of calls) {
    needs.counts.add(tx, WHOLE_CALLS, outcome === "failed" ? "before_failed" : outcome, durationMs);
  }
}
