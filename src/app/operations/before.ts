/** `before()`: what a Worker needs in order to ask the handlers, and what it reports afterwards. */

import { toTarget } from "../../config/app-config.ts";
import { checkPhase } from "../../model/calls/call-schemas.ts";
import { NEVER } from "../../model/limits.ts";
import type { DecisionBatch } from "../../model/people/decision.ts";
import { denialIn } from "../../model/rules/judge.ts";
import { withOpenUrl } from "../../platform/targets.ts";
import type { BeforeCallSample, BeforeSample, CallToJudge, SentBeforePlan } from "../../protocol/before.ts";
import { countCall, recordBeforeResults } from "../delivery/index.ts";
import { recordDecisions } from "../people/index.ts";
import type { Needs } from "./needs.ts";
import { type RuleNeeds, runRules } from "./rules.ts";
import { requireCaller } from "./sources.ts";

/** Reads memory, and writes only for a limit or when a block of `seq` runs out. It must not load the backlog. */
export async function planBefore(
  needs: RuleNeeds & Needs<"keys" | "sequence">,
  type: string,
  keyHash?: string,
  call?: CallToJudge,
): Promise<SentBeforePlan> {
  const { env, storage, config, sequence, counts } = needs;
  requireCaller(needs, keyHash);
  const eventType = config.type(type, "type");
  checkPhase(eventType, "before", "type");
  countCall(counts, "asked", type, Date.now());
  const findings = await runRules(needs, eventType, call);
  const app = config.current;
  const { before, verify_criteria, error_format } = app.settings;
  const isDecided = denialIn(findings ?? []) !== undefined;
  const handlers = (isDecided ? [] : config.subscribers(eventType))
    // A Worker of release 0.2.0 sends no `call`, and would let a handler in monitor mode decide.
    .filter(({ enabled, mode }) => enabled && (call !== undefined || mode !== "monitor"))
    .map((handler) => ({
      ...toTarget(app, handler, "before"),
      key: handler.key,
      filter: handler.filter,
      skipOnFailure: handler.on_failure === "allow",
      ...(handler.mode === "monitor" && { monitor: true as const }),
    }));
  const seq = findings || handlers.length > 0 ? storage.write((tx) => sequence.next(tx)) : 0;
  const hasSealedUrl = handlers.some(({ sealedUrl }) => sealedUrl !== undefined);
  return {
    seq,
    // Every Worker knows the types of release 1, and a type is most of what this answer would weigh.
    ...(!eventType.fixed && { eventType }),
    ...(findings && { findings }),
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
