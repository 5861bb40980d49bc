import { callApp, repeatable } from "../app/client.ts";
import type { BeforeHandler, BeforePlan } from "../app/intake/plan-before.ts";
import type { BeforeSample } from "../app/monitoring/before-results.ts";
import { checkBeforeCall, checkEventSize, completeContext, wrongCall } from "../model/calls/call-schemas.ts";
import type { BeforeResult, Denial } from "../model/calls/calls.ts";
import { type Failure, ServiceError } from "../model/errors.ts";
import { newEventId } from "../model/events/event-id.ts";
import { isBeforeType } from "../model/events/event-types.ts";
import { applyMutations, type Mutations, withDerivedVerification } from "../model/events/mutations.ts";
import { stringifyJson } from "../model/json/json.ts";
import { MAX_EVENT_BYTES, MAX_JSON_DEPTH } from "../model/limits.ts";
import { byteLength } from "../model/values/bytes.ts";
import type { Background, Env } from "../platform/env.ts";
import { toFailure } from "../platform/failures.ts";
import { log } from "../platform/log.ts";
import { ask, eventBytes, type Miss, type Question, type Reply } from "./ask.ts";
import { reportSamples } from "./samples.ts";

function denied(reasons: Denial[], { errorFormat }: BeforePlan): Failure {
  if (errorFormat === "authgear") {
    return new ServiceError("WebHookDisallowed", "The operation was denied by a webhook handler.", {
      reasons,
    }).toFailure();
  }
  // Skygear's own words, since its clients have no `reason` to go by.
  const message = "Operation is disallowed by web-hook";
  return { ok: false, status: 403, error: { name: "WebHookError", code: 10000, message, info: { errors: reasons } } };
}

function missed({ kind, cause }: Miss, handler: string): Failure {
  const message = `The handler "${handler}" failed: ${cause}`;
  if (kind === "timeout") return new ServiceError("WebHookTimeout", message, { handler }).toFailure();
  return new ServiceError("WebHookFailed", message, { handler, cause }).toFailure();
}

function levelsOf(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  return 1 + Object.values(value).reduce((deepest: number, member) => Math.max(deepest, levelsOf(member)), 0);
}

/** Past a limit the operation would commit, and its AFTER event then be refused. */
function limitPassed(mutated: Question, mutations: Mutations): string | undefined {
  if (eventBytes(mutated) > MAX_EVENT_BYTES) return "256 KiB";
  const laterCall = { events: [{ payload: { user: mutations } }] };
  return levelsOf(laterCall) > MAX_JSON_DEPTH ? `${MAX_JSON_DEPTH} levels` : undefined;
}

/** Asks the handlers of one BEFORE event in order, and keeps what they have said so far. */
class Chain {
  readonly samples: BeforeSample[] = [];
  readonly #env: Env;
  readonly #plan: BeforePlan;
  readonly #denials: Denial[] = [];
  #question: Question;
  #mutations: Mutations = {};

  constructor(env: Env, plan: BeforePlan, question: Question) {
    this.#env = env;
    this.#plan = plan;
    this.#question = question;
  }

  async run(): Promise<BeforeResult> {
    const deadline = Date.now() + this.#plan.totalTimeoutMs;
    let failure: Failure | undefined;
    for (const handler of this.#plan.handlers) {
      failure = await this.#consult(handler, deadline).catch((error: unknown) => toFailure(error, this.#question.app));
      if (failure || (this.#plan.stopOnDeny && this.#denials.length > 0)) break;
    }
    if (this.#denials.length > 0) return denied(this.#denials, this.#plan);
    return (
      failure ?? { ok: true, is_allowed: true, payload: this.#question.payload, mutations: { ...this.#mutations } }
    );
  }

  /** Gives the failure that ends the chain, if there is one. */
  async #consult(handler: BeforeHandler, deadline: number): Promise<Failure | undefined> {
    const startedAt = Date.now();
    const answered = await ask(this.#env, handler, this.#question, deadline);
    const reply = answered.kind === "allow" ? (this.#mutate(answered.mutations) ?? answered) : answered;
    const sample = { handler: handler.key, durationMs: Math.max(0, Date.now() - startedAt) };
    if (reply.kind === "deny") this.#denials.push(reply.denial);
    if (reply.kind === "allow" || reply.kind === "deny") {
      this.samples.push({ ...sample, counter: reply.kind === "allow" ? "allowed" : "denied" });
      return undefined;
    }

    const { app, id, type } = this.#question;
    const skip = handler.skipOnFailure && !reply.final;
    this.samples.push({ ...sample, counter: "before_failed", cause: reply.cause });
    const fields = { app, event_id: id, type, handler: handler.id, cause: reply.cause };
    log(skip ? "before_handler_skipped" : "before_handler_failed", fields);
    return skip ? undefined : missed(reply, handler.id);
  }

  /** Gives a miss if the mutations cannot be applied. */
  #mutate(asked: Mutations): Reply | undefined {
    if (Object.keys(asked).length === 0) return undefined;
    const mutations = withDerivedVerification(asked, this.#plan.verifyCriteria);
    const payload = applyMutations(this.#question.type, this.#question.payload, mutations);
    const question = { ...this.#question, payload, payloadJson: stringifyJson(payload) };
    const limit = limitPassed(question, mutations);
    if (limit)
      return { kind: "failed", cause: `its mutations take the event over the limit of ${limit}`, final: false };
    this.#question = question;
    this.#mutations = { ...this.#mutations, ...mutations };
    return undefined;
  }
}

/** `before()`. Throws if the call itself is refused; what the handlers decide comes back as the result. */
export async function runBefore(
  env: Env,
  ctx: Background,
  app: string,
  input: unknown,
  keyHash?: string,
): Promise<BeforeResult> {
  const { type, payload, context: given } = checkBeforeCall(input);
  const context = completeContext(given, Date.now());
  const payloadJson = stringifyJson(payload);
  const contextJson = stringifyJson(context);
  checkEventSize(payloadJson, byteLength(contextJson), "payload");

  const plan = await repeatable(() => callApp(env, app, "planBefore", type, keyHash));
  if (!isBeforeType(type)) throw wrongCall(type, "type");
  const { seq } = plan;
  const chain = new Chain(env, plan, {
    app,
    id: newEventId(seq),
    seq,
    type,
    payload,
    payloadJson,
    context,
    contextJson,
  });
  const result = await chain.run();
  reportSamples(env, ctx, app, chain.samples);
  return result;
}
