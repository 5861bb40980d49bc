import { ServiceError } from "../model/errors.ts";
import { withRequestBody } from "../model/events/secret-fields.ts";
import { checkJson, detectEncoding, readJson } from "../model/json/intake.ts";
import { isJsonObject, type JsonObject, stringifyJson } from "../model/json/json.ts";
import { MAX_ANSWER_BYTES } from "../model/limits.ts";
import { byteLength } from "../model/values/bytes.ts";
import type { Env } from "../platform/env.ts";
import { credentialsOf, destinationOf, type Target } from "../platform/targets.ts";
import { sleep } from "../platform/timers.ts";
import { type BeforeProtocol, describeStatus, isSuccess, type Verdict } from "../wire/format.ts";
import { FORMATS } from "../wire/formats/index.ts";
import { type Exchange, post } from "../wire/post.ts";
import { signRequest } from "../wire/request.ts";
import { maskCause } from "../wire/response-text.ts";

export interface Question {
  app: string;
  id: string;
  seq: number;
  type: string;
  payload: JsonObject;
  payloadJson: string;
  context: JsonObject;
  contextJson: string;
}

export interface Miss {
  kind: "failed" | "timeout";
  cause: string;
  /** `on_failure: "allow"` does not apply: the handler meant to deny, or the total time is up. */
  final: boolean;
}

export type Reply = Exclude<Verdict, { kind: "failed" }> | Miss;

const SAYS_NO = /is_allowed["']?\s*:\s*["']?false/i;

/** Looks at the raw text too: a denial that is cut off or badly quoted must still not let a user in. */
function holdsDenial({ status, body }: Exchange): boolean {
  if (status === null || !isSuccess(status)) return false;
  try {
    const answer = readJson(body);
    if (isJsonObject(answer) && typeof answer.is_allowed === "boolean") return !answer.is_allowed;
  } catch {
    // Not JSON.
  }
  return SAYS_NO.test(new TextDecoder(detectEncoding(body)).decode(body));
}

export function judge(
  protocol: BeforeProtocol,
  exchange: Exchange,
  sent: Pick<Question, "payload" | "context">,
): Verdict {
  const { status, body, problem } = exchange;
  if (problem?.kind === "too-large" && status !== null && !isSuccess(status)) {
    return { kind: "failed", cause: describeStatus(status) };
  }
  if (problem || status === null) return { kind: "failed", cause: problem?.message ?? "no answer" };
  const json = (): unknown => {
    const answer = readJson(body);
    checkJson(answer);
    return answer;
  };
  try {
    return protocol.judge({ status, json }, sent);
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    return { kind: "failed", cause: `gave an answer that is not valid: ${error.message}` };
  }
}

export function eventBytes({ payloadJson, contextJson }: Pick<Question, "payloadJson" | "contextJson">): number {
  return byteLength(payloadJson) + byteLength(contextJson);
}

/** Asks one handler, again if its format says so, within `deadline`. */
export async function ask(env: Env, target: Target, question: Question, deadline: number): Promise<Reply> {
  const format = FORMATS[target.format];
  const protocol = format.before as BeforeProtocol;
  const { id, seq, type, payloadJson: payload } = question;
  const shown = format.sendsRequestBody ? question.context : withRequestBody(question.context, undefined);
  const context = shown === question.context ? question.contextJson : stringifyJson(shown);
  const credentials = await credentialsOf(env, question.app, target);
  const destination = destinationOf(env, target, context);

  for (let waitsMs: number[] | undefined; ; ) {
    const request = await signRequest(format, { id, seq, type, payload, context }, credentials);
    const leftMs = deadline - Date.now();
    const outOfTime: Miss = { kind: "timeout", cause: "the total timeout ran out", final: true };
    if (leftMs <= 0) return outOfTime;
    const timeoutMs = Math.min(target.timeoutMs, leftMs);
    const exchange = await post(destination, request, { timeoutMs, maxBodyBytes: MAX_ANSWER_BYTES });
    const timedOut = exchange.problem?.kind === "timeout";
    if (timedOut && leftMs <= target.timeoutMs) return outOfTime;

    const wanted = protocol.retryWaitsMs?.(exchange.status ?? 0, exchange.retryAfterMs) ?? [];
    waitsMs ??= [...wanted];
    const waitMs = wanted.length > 0 ? waitsMs.shift() : undefined;
    if (waitMs !== undefined && Date.now() + waitMs < deadline) {
      await sleep(waitMs);
      continue;
    }

    const verdict = judge(protocol, exchange, question);
    if (verdict.kind !== "failed") return verdict;
    const cause = maskCause(verdict.cause, credentials.secretTexts);
    return { kind: timedOut ? "timeout" : "failed", cause, final: holdsDenial(exchange) };
  }
}
