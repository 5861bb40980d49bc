/** `before()`, from the call to its report: the app's rules, then its handlers, then those in monitor mode. */

import {
  checkBeforeCall,
  checkEventSize,
  checkPayload,
  checkPhase,
  completeContext,
} from "../model/calls/call-schemas.ts";
import type { BeforeResult } from "../model/calls/calls.ts";
import { newEventId } from "../model/events/event-id.ts";
import { REDACTED, withoutSecrets, withRequestBody } from "../model/events/secret-fields.ts";
import { stringifyJson } from "../model/json/json.ts";
import { NEVER } from "../model/limits.ts";
import { denialIn, toStep } from "../model/rules/judge.ts";
import { byteLength } from "../model/values/bytes.ts";
import type { Background, Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { sleep } from "../platform/timers.ts";
import type { BeforePlan } from "../protocol/before.ts";
import { Chain, type MutationCheck } from "./chain.ts";
import { fetchPlan } from "./plan.ts";
import { type BeforeReport, reportBefore } from "./report.ts";

/** Cloudflare ends background work 30 s after the answer, and the report has to be sent by then. */
const LONGEST_MONITORING_MS = 20_000;

/** Adds what the handlers in monitor mode say to the report. */
async function askMonitors(
  env: Env,
  plan: BeforePlan,
  { monitors }: Chain,
  report: BeforeReport,
  check?: MutationCheck,
): Promise<void> {
  // The caller's answer leaves first.
  await sleep(0);
  const deadline = Date.now() + Math.min(plan.totalTimeoutMs, LONGEST_MONITORING_MS);
  for (const { handler, question } of monitors) {
    const chain = new Chain(env, plan, question, check);
    try {
      report.steps.push(...(await chain.observe(handler, deadline)));
      report.samples.push(...chain.samples);
    } catch (error) {
      // A fault of ours must not cost the decision.
      log("internal_error", { app: question.app, cause: describeError(error) });
    }
  }
}

/** For a caller that is more limited than the app's settings say. */
interface CallerLimits {
  /** Ends the chain even if the app's total timeout is longer. */
  deadline?: number;
  checkMutations?: MutationCheck;
}

/** Throws if the call itself is refused; what the rules and handlers decide comes back as the result. */
export async function runBefore(
  env: Env,
  ctx: Background,
  app: string,
  input: unknown,
  keyHash?: string,
  { deadline = NEVER, checkMutations }: CallerLimits = {},
): Promise<BeforeResult> {
  const calledAt = Date.now();
  const call = checkBeforeCall(input);
  const { type } = call;
  const context = completeContext(call.context, calledAt);
  const givenJson = stringifyJson(call.payload);
  const contextJson = stringifyJson(context);
  checkEventSize(givenJson, byteLength(contextJson), "payload");

  const judgedContext = withRequestBody(context, REDACTED);
  const plan = await fetchPlan(env, ctx, app, type, keyHash, {
    payloadJson: givenJson,
    contextJson: judgedContext === context ? contextJson : stringifyJson(judgedContext),
  });
  const { seq, eventType, findings = [] } = plan;
  checkPhase(eventType, "before", "type");
  const payload = eventType.fixed ? call.payload : checkPayload(eventType, call.payload, ["payload"]);
  const payloadJson = payload === call.payload ? givenJson : stringifyJson(payload);

  const startedAt = Date.now();
  const event = { id: newEventId(seq), seq, type, payload, context };
  const chain = new Chain(env, plan, { ...event, app, eventType, payloadJson, contextJson }, checkMutations);
  const reason = denialIn(findings);
  if (reason !== undefined) chain.denials.push({ reason });
  const result = await chain.run(Math.min(calledAt + plan.totalTimeoutMs, deadline));
  const report: BeforeReport = {
    event: { ...event, payload: withoutSecrets(eventType, payload) },
    startedAt,
    durationMs: Math.max(0, Date.now() - startedAt),
    outcome: result.ok ? "allowed" : chain.denials.length > 0 ? "denied" : "failed",
    steps: [...findings.map(toStep), ...chain.steps],
    samples: chain.samples,
    log: plan.log,
  };
  const send = (): void => {
    if (plan.findings || report.steps.length > 0) reportBefore(env, ctx, app, report);
  };
  if (chain.monitors.length > 0) ctx.waitUntil(askMonitors(env, plan, chain, report, checkMutations).then(send));
  else send();
  return result;
}
