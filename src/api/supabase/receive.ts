/** Checks one request of Supabase Auth, makes the calls that it stands for, and answers in time. */

import { runAfter } from "../../after/accept.ts";
import { callApp } from "../../app-client.ts";
import { runBefore } from "../../before/run.ts";
import type { AfterCall } from "../../model/calls/calls.ts";
import { ServiceError } from "../../model/errors.ts";
import { readJson } from "../../model/json/intake.ts";
import { ID_PATTERN } from "../../model/limits.ts";
import type { Bytes } from "../../model/values/bytes.ts";
import type { Background, Env } from "../../platform/env.ts";
import { toFailure } from "../../platform/failures.ts";
import { log } from "../../platform/log.ts";
import { TIMED_OUT, waitAtMost } from "../../platform/timers.ts";
import { openVault } from "../../platform/vault.ts";
import type { SourcePlan } from "../../protocol/sources.ts";
import { repeatable } from "../../protocol/stubs.ts";
import {
  ACCEPTED,
  allowed,
  type HookAnswer,
  misconfigured,
  mutationProblem,
  type Outcome,
  redeclared,
  refused,
  unavailable,
  untaken,
} from "../../supabase/answers.ts";
import type { HookName } from "../../supabase/hooks.ts";
import { importSecrets, type SignatureFailure, signatureFailure } from "../../supabase/signature.ts";
import { hookNameOf, type Translation, translate } from "../../supabase/translate.ts";
import { reportHook, reportSignatureFailure } from "./activity.ts";

/** Supabase waits 5 s, and that includes the way here and back. */
const HANDLERS_WITHIN_MS = 4000;
const ANSWER_WITHIN_MS = 4400;
const MAX_REMEMBERED_APPS = 1000;

interface Source extends SourcePlan<"supabase"> {
  keys: CryptoKey[];
}

/** By app. With its source at hand, a login waits for one call to the app's object, as any `before()` does. */
const remembered = new Map<string, Source>();

/** One answer for a wrong signature, an app without the source and an unknown app, so that a stranger learns nothing. */
function unauthorized(): ServiceError {
  return new ServiceError("InvalidToken", "The request has no recent signature by a secret in sources.supabase.");
}

function isUnauthorized(error: unknown): boolean {
  return error instanceof ServiceError && (error.reason === "InvalidToken" || error.reason === "AppNotFound");
}

class HookCall {
  readonly env: Env;
  readonly ctx: Background;
  readonly app: string;
  readonly #headers: Headers;
  readonly #body: Bytes;
  readonly #arrivedAt = Date.now();
  /** Set once the signature has been checked. Until then the request may be a stranger's. */
  signed: { hook: HookName | undefined } | undefined;

  constructor(env: Env, ctx: Background, app: string, headers: Headers, body: Bytes) {
    this.env = env;
    this.ctx = ctx;
    this.app = app;
    this.#headers = headers;
    this.#body = body;
  }

  /** Throws 401 for a request that the app's source has not signed. */
  async run(): Promise<Outcome> {
    const early = await this.#runWithRememberedSource();
    if (early) return early;
    const source = await this.#fetchSource();
    if (!source) throw unauthorized();
    const failure = await this.#signatureFailure(source);
    if (failure) {
      reportSignatureFailure(this, failure);
      throw unauthorized();
    }
    const translation = this.#translate(source);
    return "answer" in translation ? translation : this.#call(source, translation);
  }

  /** Gives nothing if the source must be fetched. Only a lone `before()` is tried: the object checks the pass first. */
  async #runWithRememberedSource(): Promise<Outcome | undefined> {
    const source = remembered.get(this.app);
    if (!source || (await this.#signatureFailure(source))) return undefined;
    const translation = this.#translate(source);
    try {
      if ("before" in translation && !translation.after) return await this.#call(source, translation, source.pass);
    } catch (error) {
      // Such a call was refused before any handler was asked, and perhaps before its pass was checked.
      if (!(error instanceof ServiceError) || error.status >= 500) throw error;
    }
    this.signed = undefined;
    return undefined;
  }

  async #fetchSource(): Promise<Source | undefined> {
    const { env, app } = this;
    const plan = await repeatable(() => callApp(env, app, "planSource", "supabase"));
    if (remembered.size >= MAX_REMEMBERED_APPS) remembered.clear();
    remembered.delete(app);
    if (!plan) return undefined;
    const source = {
      ...plan,
      keys: await importSecrets(await (await openVault(env)).open<string[]>(app, plan.sealed)),
    };
    remembered.set(app, source);
    return source;
  }

  #signatureFailure({ keys }: Source): Promise<SignatureFailure | undefined> {
    return signatureFailure(keys, this.#headers, this.#body, Date.now());
  }

  #translate({ settings }: Source): Translation | Outcome {
    this.signed = { hook: undefined };
    try {
      const body = readJson(this.#body);
      this.signed = { hook: hookNameOf(body) };
      return translate(body, settings.auth_url);
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      const problem = `The hook's request was not understood. ${error.message}`;
      // A 4xx for every refresh would sign all users out.
      return this.signed.hook === "customize-access-token" ? unavailable(problem) : misconfigured(problem);
    }
  }

  async #call(source: Source, { before, after }: Translation, pass?: string): Promise<Outcome> {
    const { env, ctx, app } = this;
    let outcome = ACCEPTED;
    if (before) {
      const result = await runBefore(env, ctx, app, before, pass, {
        deadline: this.#arrivedAt + HANDLERS_WITHIN_MS,
        checkMutations: (asked) => mutationProblem(before, asked),
      });
      outcome = result.ok ? allowed(before, result) : refused(result);
    }
    return after && !("error" in outcome.answer) ? this.#send(source, after) : outcome;
  }

  async #send(source: Source, call: AfterCall): Promise<Outcome> {
    const type = call.events[0]?.type as string;
    // The app's own type means something else to its handlers, and would leave a code in the clear.
    if (source.redeclared.includes(type)) return redeclared(type);
    // Supabase has been given an error by now and has dropped the tokens, so the mail would hold a dead link.
    if (Date.now() - this.#arrivedAt >= ANSWER_WITHIN_MS) return tooSlow();
    const { events } = await runAfter(this.env, this.app, call);
    return events.length < call.events.length ? untaken(type) : ACCEPTED;
  }
}

function tooSlow(): Outcome {
  return unavailable(`The app's Durable Object did not answer within ${ANSWER_WITHIN_MS / 1000} s.`);
}

/** Throws only 401. Whatever else goes wrong is answered in Supabase's error shape. */
export async function receiveHook(
  env: Env,
  ctx: Background,
  app: string,
  headers: Headers,
  body: Bytes,
): Promise<HookAnswer> {
  if (!ID_PATTERN.test(app)) throw unauthorized();
  const call = new HookCall(env, ctx, app, headers, body);
  const ended = await waitAtMost(ANSWER_WITHIN_MS, call.run()).catch((error: unknown) => {
    if (isUnauthorized(error)) throw unauthorized();
    return refused(toFailure(error, app));
  });
  const { answer, problem } = ended === TIMED_OUT ? tooSlow() : ended;
  const { signed } = call;
  if (signed) reportHook(call, signed.hook, problem);
  if (problem) log("supabase_hook_failed", { app, hook: signed?.hook ?? null, cause: problem });
  return answer;
}
