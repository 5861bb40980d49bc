import type { DecisionStep } from "../model/admin/decision-views.ts";
import type { Allowance } from "../model/calls/answers.ts";
import type { Allowed, BeforeResult, Denial } from "../model/calls/calls.ts";
import { withoutAnswerText } from "../model/calls/causes.ts";
import { Consent } from "../model/calls/consent.ts";
import { misconfigurationCause } from "../model/calls/misconfiguration.ts";
import { type Failure, ServiceError } from "../model/errors.ts";
import { matchesFilter } from "../model/events/filter.ts";
import { mutatedPaths } from "../model/events/mutations.ts";
import { REDACTED, redactPayload, withRequestBody } from "../model/events/secret-fields.ts";
import { stringifyJson } from "../model/json/json.ts";
import { byteLength } from "../model/values/bytes.ts";
import type { Env } from "../platform/env.ts";
import { toFailure } from "../platform/failures.ts";
import { log } from "../platform/log.ts";
import type { BeforeHandler, BeforePlan, BeforeSample } from "../protocol/before.ts";
import { ask, type Miss, type Question } from "./ask.ts";
import { denied, missed } from "./refusals.ts";

/** An unexpected error may have cost us a denial, so it is marked: the client must not take it for an outage. */
function ownFailure(error: unknown, app: string): Failure {
  const failure = toFailure(error, app);
  if (error instanceof ServiceError) return failure;
  return { ...failure, error: { ...failure.error, info: { handlers_asked: true } } };
}

/** Why the caller could not apply what the handlers have asked for so far. It follows the words "The handler failed:". */
export type MutationCheck = (result: Allowed) => string | undefined;

/** Asks the handlers of one BEFORE event in order, and keeps what they have said so far. */
export class Chain {
  readonly steps: DecisionStep[] = [];
  readonly samples: BeforeSample[] = [];
  readonly denials: Denial[] = [];
  /** The handlers in monitor mode that the chain has come to, each with the event as it stood then. */
  readonly monitors: { handler: BeforeHandler; question: Question }[] = [];
  readonly #env: Env;
  readonly #plan: BeforePlan;
  readonly #consent: Consent;
  readonly #check: MutationCheck | undefined;
  #question: Question;

  constructor(env: Env, plan: BeforePlan, question: Question, check?: MutationCheck) {
    this.#env = env;
    this.#check = check;
    this.#plan = plan;
    this.#question = question;
    this.#consent = new Consent(
      plan.eventType,
      question.payload,
      plan.verifyCriteria,
      byteLength(question.contextJson),
    );
  }

  async run(deadline: number): Promise<BeforeResult> {
    const { handlers, stopOnDeny, eventType } = this.#plan;
    let failure: Failure | undefined;
    for (const handler of handlers) {
      if (handler.monitor) {
        this.monitors.push({ handler, question: this.#question });
        continue;
      }
      try {
        if (!this.#passesFilter(handler)) continue;
        failure = await this.#consult(handler, deadline);
      } catch (error) {
        failure = ownFailure(error, this.#question.app);
      }
      if (failure || (this.denials.length > 0 && (stopOnDeny || eventType.stopsOnDeny))) break;
    }
    if (this.denials.length > 0) return denied(this.denials, this.#plan);
    return failure ?? { ok: true, ...this.#consent.result };
  }

  /** Asks one handler in monitor mode. Its steps say what would have happened. */
  async observe(handler: BeforeHandler, deadline: number): Promise<DecisionStep[]> {
    if (this.#passesFilter(handler)) await this.#consult(handler, deadline);
    return this.steps.map(({ outcome, ...step }) => ({
      ...step,
      outcome: outcome === "denied" ? "would_deny" : outcome,
      mode: "monitor",
    }));
  }

  #passesFilter({ filter }: BeforeHandler): boolean {
    if (!filter) return true;
    const { type, eventType, payload, context } = this.#question;
    const shown = { payload: redactPayload(eventType, payload), context: withRequestBody(context, REDACTED) };
    return matchesFilter(filter, { type, ...shown });
  }

  /** Gives the failure that ends the chain, if there is one. */
  async #consult(handler: BeforeHandler, deadline: number): Promise<Failure | undefined> {
    const { app, id, type, eventType } = this.#question;
    const startedAt = Date.now();
    const step = (outcome: DecisionStep["outcome"], details: Partial<DecisionStep>): number => {
      const duration_ms = Math.max(0, Date.now() - startedAt);
      const blank = { status_code: null, duration_ms, reason: null, error: null, mutated: [] };
      this.steps.push({ handler: handler.id, outcome, ...blank, ...details });
      return duration_ms;
    };
    const answered = await ask(this.#env, handler, this.#question, deadline).catch((error) => ownFailure(error, app));
    if ("error" in answered) {
      // Our own fault: it explains the decision, but says nothing of the handler's health.
      step("failed", { error: answered.error.message });
      return answered;
    }

    const status_code = answered.status ?? null;
    const reply = answered.kind === "allow" ? (this.#adopt(answered, handler) ?? answered) : answered;
    if (reply.kind === "allow") {
      const durationMs = step("allowed", { status_code, mutated: mutatedPaths(eventType, reply.mutations) });
      this.samples.push({ handler: handler.key, counter: "allowed", durationMs, type });
      return undefined;
    }
    if (reply.kind === "deny") {
      this.denials.push(reply.denial);
      if (reply.misconfigured !== undefined) {
        const cause = misconfigurationCause(type);
        const durationMs = step("denied", { status_code, reason: reply.maskedReason, error: cause });
        this.samples.push({ handler: handler.key, counter: "denied", durationMs, type, cause, misconfigured: true });
        const message = handler.monitor ? "before_handler_skipped" : "before_handler_failed";
        log(message, { app, event_id: id, type, handler: handler.id, cause });
        return undefined;
      }
      const durationMs = step("denied", { status_code, reason: reply.maskedReason || null });
      this.samples.push({ handler: handler.key, counter: "denied", durationMs, type });
      return undefined;
    }

    const cause = withoutAnswerText(reply.cause);
    const skip = handler.skipOnFailure && !reply.final;
    const durationMs = step(skip ? "skipped" : "failed", { status_code, error: reply.cause });
    this.samples.push({ handler: handler.key, counter: "before_failed", durationMs, cause });
    log(skip || handler.monitor ? "before_handler_skipped" : "before_handler_failed", {
      app,
      event_id: id,
      type,
      handler: handler.id,
      cause,
    });
    return skip ? undefined : missed(reply, handler.id);
  }

  /** Gives a miss if the answer cannot be applied. */
  #adopt(allowance: Allowance, handler: BeforeHandler): Miss | undefined {
    const cause = this.#consent.add(allowance, handler.id);
    if (cause) return { kind: "failed", cause, final: false };
    const unusable = this.#check?.(this.#consent.result);
    // The handler may have allowed only on condition of its mutation, so `on_failure` cannot skip it.
    if (unusable) return { kind: "failed", cause: unusable, final: true };
    const { payload } = this.#consent.result;
    if (payload !== this.#question.payload) {
      this.#question = { ...this.#question, payload, payloadJson: stringifyJson(payload) };
    }
    return undefined;
  }
}
