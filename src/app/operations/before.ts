/** `before()`: what a Worker needs in order to ask the handlers, and what it reports afterwards. */

import { toTarget } from "../../config/app-config.ts";
import { checkPhase } from "../../model/calls/call-schemas.ts";
import { NEVER } from "../../model/limits.ts";
import type { DecisionBatch } from "../../model/people/decision.ts";
import { withOpenUrl } from "../../platform/targets.ts";
import type { BeforeCallSample, BeforeSample, SentBeforePlan } from "../../protocol/before.ts";
import { countCall, recordBeforeResults } from "../delivery/index.ts";
import { recordDecisions } from "../people/index.ts";
import type { Needs } from "./needs.ts";

/** Reads memory, and writes only when a block of `seq` runs out. It must not load the backlog. */
export async function planBefore(
  {
    env,
    storage,
    config,
    keys,
    sequence,
    counts,
  }: Needs<"env" | "storage" | "config" | "keys" | "sequence" | "counts">,
  type: string,
  keyHash?: string,
): Promise<SentBeforePlan> {
  keys.requirePublisher(keyHash);
  const app = config.current;
  const eventType = config.type(type, "type");
  checkPhase(eventType, "before", "type");
  countCall(counts, "asked", type, Date.now());
  const { before, verify_criteria, error_format } = app.settings;
  const handlers = config
    .subscribers(eventType)
    .filter(({ enabled }) => enabled)
    .map((handler) => ({
      ...toTarget(app, handler, "before"),
      key: handler.key,
      filter: handler.filter,
      skipOnFailure: handler.on_failure === "allow",
    }));
  const seq = handlers.length > 0 ? storage.write((tx) => sequence.next(tx)) : 0;
  const hasSealedUrl = handlers.some(({ sealedUrl }) => sealedUrl !== undefined);
  return {
    seq,
    // Every Worker knows the types of release 1, and a type is most of what this answer would weigh.
    ...(!eventType.fixed && { eventType }),
    handlers: hasSealedUrl ? await Promise.all(handlers.map((handler) => withOpenUrl(env, app.id, handler))) : handlers,
    totalTimeoutMs: Math.round(before.total_timeout_seconds * 1000),
    stopOnDeny: before.stop_on_deny,
    log: before.log,
    verifyCriteria: verify_criteria,
    errorFormat: error_format,
  };
}

/** Takes what a Worker has gathered about its `before()` calls, after their callers had their answers. */
export async function recordBefore(
  needs: Needs<"storage" | "config" | "states" | "counts" | "alerts" | "index" | "decisions" | "erasures">,
  samples: BeforeSample[],
  batch?: DecisionBatch,
  calls: BeforeCallSample[] = [],
): Promise<void> {
  // A report can be about a deleted app of the same name. That app's handlers had other keys, and its calls a lower `seq`.
  const { createdAfterSeq = 0 } = needs.config.current;
  const isOwn = ({ seq = NEVER }: { seq?: number }): boolean => seq > createdAfterSeq;
  needs.storage.write((tx) => recordBeforeResults(tx, needs, samples, calls.filter(isOwn)));
  if (!batch) return;
  const unrecorded = calls.every(isOwn) ? batch.unrecorded : 0;
  await recordDecisions(needs, {
    decisions: batch.decisions.filter(isOwn),
    signUps: batch.signUps?.filter(isOwn),
    unrecorded,
  });
}
