import type { SendResult } from "../app/delivery/protocol.ts";
import type { EventContent } from "../model/delivery/stored-event.ts";
import { MAX_KEPT_RESPONSE_BYTES } from "../model/limits.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { credentialsOf, destinationOf, type Target } from "../platform/targets.ts";
import { describeStatus, isSuccess } from "../wire/format.ts";
import { FORMATS } from "../wire/formats/index.ts";
import { type Exchange, type PostLimits, post } from "../wire/post.ts";
import { signRequest } from "../wire/request.ts";
import { responseText } from "../wire/response-text.ts";
import { reveal } from "./reveal.ts";

/** The status decides an AFTER delivery. The body is only for the record, and is not waited for long. */
export function afterLimits({ timeoutMs }: Target): PostLimits {
  return { timeoutMs, maxBodyBytes: MAX_KEPT_RESPONSE_BYTES, bodyGraceMs: 250 };
}

export function attemptError({ status, problem }: Exchange): string | null {
  if (status === null) return problem?.message ?? "no answer";
  return isSuccess(status) ? null : describeStatus(status);
}

/** One attempt: prepare, call, outcome. A failure to prepare is our fault, and no attempt. */
export async function send(env: Env, app: string, target: Target, content: EventContent): Promise<SendResult> {
  const format = FORMATS[target.format];
  const fault = (error: unknown): undefined => {
    log("delivery_fault", { app, handler: target.id, event_id: content.id, cause: describeError(error) });
  };
  const credentials = await credentialsOf(env, app, target).catch(fault);
  if (!credentials) return { kind: "fault", of: "handler" };
  const event = await reveal(env, app, content, format).catch(fault);
  if (!event) return { kind: "fault", of: "event" };

  const request = await signRequest(format, event, credentials);
  const exchange = await post(destinationOf(env, target, event.context), request, afterLimits(target));
  return {
    kind: "attempt",
    startedAt: exchange.startedAt,
    durationMs: Math.max(0, exchange.durationMs),
    statusCode: exchange.status,
    error: attemptError(exchange),
    responseBody: event.secret ? null : responseText(exchange, credentials.secretTexts),
    timedOut: exchange.status === null && exchange.problem?.kind === "timeout",
    retryAfterMs: exchange.retryAfterMs,
  };
}
