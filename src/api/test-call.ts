import { afterLimits, attemptError } from "../after/send.ts";
import { callApp } from "../app/client.ts";
import { judge } from "../before/ask.ts";
import type { TestView } from "../model/admin/views.ts";
import { completeContext } from "../model/calls/call-schemas.ts";
import { newEventId } from "../model/events/event-id.ts";
import { isBeforeType } from "../model/events/event-types.ts";
import { samplePayload } from "../model/events/samples.ts";
import { REDACTED } from "../model/events/secret-fields.ts";
import { stringifyJson } from "../model/json/json.ts";
import { MAX_ANSWER_BYTES } from "../model/limits.ts";
import type { Env } from "../platform/env.ts";
import { credentialsOf, destinationOf } from "../platform/targets.ts";
import { FORMATS } from "../wire/formats/index.ts";
import { post } from "../wire/post.ts";
import { signRequest } from "../wire/request.ts";
import { maskCause, responseText } from "../wire/response-text.ts";

/** Sends a handler a sample event, signed like a real one and marked `test: true`. Nothing is stored. */
export async function testHandler(env: Env, app: string, id: string, wanted: string | undefined): Promise<TestView> {
  const { target, type } = await callApp(env, app, "planTest", id, wanted);
  const format = FORMATS[target.format];
  const sent = { payload: samplePayload(type), context: completeContext(undefined, Date.now()) };
  const texts = { payload: stringifyJson(sent.payload), context: stringifyJson(sent.context) };
  const credentials = await credentialsOf(env, app, target);
  const request = await signRequest(format, { id: newEventId(0), seq: 0, type, ...texts, test: true }, credentials);
  const destination = destinationOf(env, target, texts.context);

  const protocol = isBeforeType(type) ? format.before : undefined;
  const limits = protocol ? { timeoutMs: target.timeoutMs, maxBodyBytes: MAX_ANSWER_BYTES } : afterLimits(target);
  const exchange = await post(destination, request, limits);
  const verdict = protocol && judge(protocol, exchange, sent);
  const error =
    verdict?.kind === "failed"
      ? maskCause(verdict.cause, credentials.secretTexts)
      : verdict
        ? null
        : attemptError(exchange);
  const masked = Object.fromEntries(Object.keys(credentials.headers).map((name) => [name, REDACTED]));
  const body = responseText(exchange, credentials.secretTexts) ?? "";
  return {
    ok: error === null,
    request: {
      url: target.origins.length > 0 && "url" in destination ? destination.url : target.url,
      headers: { ...request.headers, ...masked },
      body: new TextDecoder().decode(request.body),
    },
    response: exchange.status === null ? null : { status_code: exchange.status, body },
    duration_ms: exchange.durationMs,
    error,
    is_allowed: verdict && error === null ? verdict.kind === "allow" : undefined,
  };
}
