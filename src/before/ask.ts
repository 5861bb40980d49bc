import type { Refusal } from "../model/calls/answers.ts";
import { misconfigurationIn, NEUTRAL_REASON } from "../model/calls/misconfiguration.ts";
import { ServiceError } from "../model/errors.ts";
import { REDACTED, requestBodyOf, withRequestBody } from "../model/events/secret-fields.ts";
import { compressionName } from "../model/json/compression.ts";
import { checkJson, readJson } from "../model/json/intake.ts";
import { stringifyJson } from "../model/json/json.ts";
import { MAX_ANSWER_BYTES, MAX_KEPT_RESPONSE_BYTES } from "../model/limits.ts";
import type { Env } from "../platform/env.ts";
import { credentialsOf, destinationOf, type Target } from "../platform/targets.ts";
import { sleep } from "../platform/timers.ts";
import type { BeforeProtocol, Sent, Verdict } from "../wire/format.ts";
import { storedFormat } from "../wire/formats/index.ts";
import { attemptError, isHtmlPage } from "../wire/outcome.ts";
import { type Exchange, post } from "../wire/post.ts";
import { signRequest } from "../wire/request.ts";
import { maskCause, maskEchoes } from "../wire/response-text.ts";
import { mayBeDenial, saysNo } from "./exchange-denial.ts";
import { Retries } from "./exchange-retries.ts";

export interface Question extends Sent {
  app: string;
  id: string;
  seq: number;
  type: string;
  payloadJson: string;
  contextJson: string;
}

export interface Miss {
  kind: "failed" | "timeout";
  cause: string;
  /** `on_failure: "allow"` does not apply: the handler may have meant to deny, or the total time is up. */
  final: boolean;
}

/** `status` is that of the handler's last answer; `maskedReason` is a denial's reason or the sentence in `misconfigured`, fit to be stored. */
export type Reply = (Exclude<Verdict, { kind: "failed" }> | Miss) & { status?: number | null; maskedReason?: string };

function fitToKeep(text: string, echoes: readonly string[]): string {
  return maskEchoes(text.slice(0, 2 * MAX_KEPT_RESPONSE_BYTES), echoes).slice(0, MAX_KEPT_RESPONSE_BYTES);
}

function readAnswer(exchange: Exchange): unknown {
  const answer = readJson(exchange.body);
  checkJson(answer);
  return answer;
}

function invalidAnswerCause(exchange: Exchange, { reason, message }: ServiceError): string {
  if (reason === "InvalidJson" || reason === "InvalidEncoding") {
    const { body, encoding = null } = exchange;
    if (isHtmlPage(exchange)) {
      return "answered with an HTML page, which is not valid JSON; the URL may lead to a sign-in page or a site's front end";
    }
    const compression = encoding === "gzip" || encoding === "br" ? undefined : compressionName(body, encoding);
    if (compression) return `answered with a ${compression} body that could not be decoded; answer uncompressed`;
  }
  return `gave an answer that is not valid: ${message}`;
}

function failureCause(exchange: Exchange, echoes: readonly string[], sentSecrets: boolean): string | undefined {
  const cause = attemptError(exchange, echoes, sentSecrets) ?? undefined;
  return cause && saysNo(exchange) ? `${cause} and is_allowed false; send a denial with status 200` : cause;
}

/** A receiver's complaint about its own set-up stays a refusal, but the end user is not shown it. */
function withMisconfiguration(refusal: Refusal, exchange: Exchange, sent: Sent, echoes: readonly string[]): Refusal {
  const sentence = misconfigurationIn(readJson(exchange.body), refusal.denial.reason, sent.eventType.name);
  if (sentence === undefined) return refusal;
  return { kind: "deny", denial: { reason: NEUTRAL_REASON }, misconfigured: fitToKeep(sentence, echoes) };
}

/** A failure's cause has `echoes` masked. */
export function judge(
  protocol: BeforeProtocol,
  exchange: Exchange,
  sent: Sent,
  echoes: readonly string[] = [],
  sentSecrets = false,
): Verdict {
  const failed = (cause: string): Verdict => ({
    kind: "failed",
    cause: maskCause(failureCause(exchange, echoes, sentSecrets) ?? cause, echoes),
  });
  const { status, problem } = exchange;
  if (problem || status === null) return failed(problem?.message ?? "no answer");
  try {
    const verdict = protocol.judge({ status, json: () => readAnswer(exchange) }, sent);
    if (verdict.kind === "failed") return failed(verdict.cause);
    return verdict.kind === "deny" ? withMisconfiguration(verdict, exchange, sent, echoes) : verdict;
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    return failed(invalidAnswerCause(exchange, error));
  }
}

/** Asks one handler, again if its format or `before_retries` says so, within `deadline`. */
export async function ask(env: Env, target: Target, question: Question, deadline: number): Promise<Reply> {
  const format = storedFormat(target);
  const protocol = format.before as BeforeProtocol;
  const { id, seq, type, payloadJson: payload } = question;
  const shown = format.sendsRequestBody ? question.context : withRequestBody(question.context, undefined);
  const context = shown === question.context ? question.contextJson : stringifyJson(shown);
  const credentials = await credentialsOf(env, question.app, target);
  const destination = destinationOf(env, target, context, credentials);
  const sentSecrets =
    (requestBodyOf(shown) ?? undefined) !== undefined || Boolean(question.eventType.secret_fields.length);
  const retries = new Retries(protocol, "refused" in destination ? 0 : (target.retries ?? 0));

  for (let handlerDeadline: number | undefined; ; ) {
    const request = await signRequest(format, { id, seq, type, payload, context, blocking: true }, credentials);
    const now = Date.now();
    handlerDeadline ??= now + target.timeoutMs;
    const outOfTime: Miss = { kind: "timeout", cause: "the total timeout ran out", final: true };
    if (now >= deadline) return { ...outOfTime, status: null };
    const { timeoutMs } = target;
    const spentMs = timeoutMs - Math.max(1, Math.min(handlerDeadline, deadline) - now);
    const exchange = await post(destination, request, { timeoutMs, spentMs, maxBodyBytes: MAX_ANSWER_BYTES });
    const { status } = exchange;
    const timedOut = exchange.problem?.kind === "timeout";
    if (timedOut && deadline <= handlerDeadline) return { ...outOfTime, status };

    const verdict = judge(protocol, exchange, question, credentials.secretTexts, sentSecrets);
    if (verdict.kind === "allow") return { ...verdict, status };
    if (verdict.kind === "deny") {
      const reason = sentSecrets ? REDACTED : (verdict.misconfigured ?? verdict.denial.reason);
      return { ...verdict, status, maskedReason: fitToKeep(reason, credentials.secretTexts) };
    }
    const final = mayBeDenial(exchange, protocol);
    const retry = final ? undefined : retries.next(exchange, handlerDeadline - Date.now(), deadline - Date.now());
    if (!retry) return { kind: timedOut ? "timeout" : "failed", cause: verdict.cause, final, status };
    if (retry.waitMs > 0) await sleep(retry.waitMs);
    if (retry.renewsTimeout) handlerDeadline = undefined;
  }
}
