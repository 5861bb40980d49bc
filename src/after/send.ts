import type { EventContent } from "../model/delivery/stored-event.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { credentialsOf, destinationOf, type Target } from "../platform/targets.ts";
import type { SendResult } from "../protocol/courier.ts";
import type { Format } from "../wire/format.ts";
import { storedFormat } from "../wire/formats/index.ts";
import { afterLimits, attemptError } from "../wire/outcome.ts";
import { post } from "../wire/post.ts";
import { type Credentials, signRequest } from "../wire/request.ts";
import { responseText } from "../wire/response-text.ts";
import { reveal } from "./reveal.ts";

async function prepareHandler(
  env: Env,
  app: string,
  target: Target,
): Promise<{ format: Format; credentials: Credentials }> {
  return { format: storedFormat(target), credentials: await credentialsOf(env, app, target) };
}

/** One attempt: prepare, call, outcome. A failure to prepare is our fault, and no attempt. */
export async function send(env: Env, app: string, target: Target, content: EventContent): Promise<SendResult> {
  const fault = (error: unknown): undefined => {
    log("delivery_fault", { app, handler: target.id, event_id: content.id, cause: describeError(error) });
  };
  const handler = await prepareHandler(env, app, target).catch(fault);
  if (!handler) return { kind: "fault", of: "handler" };
  const { format, credentials } = handler;
  const event = await reveal(env, app, content, format).catch(fault);
  if (!event) return { kind: "fault", of: "event" };

  const request = await signRequest(format, event, credentials);
  const exchange = await post(destinationOf(env, target, event.context, credentials), request, afterLimits(target));
  return {
    kind: "attempt",
    startedAt: exchange.startedAt,
    durationMs: Math.max(0, exchange.durationMs),
    statusCode: exchange.status,
    error: attemptError(exchange, credentials.secretTexts, event.secret),
    responseBody: event.secret ? null : responseText(exchange, credentials.secretTexts),
    timedOut: exchange.status === null && exchange.problem?.kind === "timeout",
    retryAfterMs: exchange.retryAfterMs,
  };
}
