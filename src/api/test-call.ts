import { callApp } from "../app-client.ts";
import { judge } from "../before/ask.ts";
import { compose, type Draft, Unsendable } from "../messages/compose.ts";
import type { TestView } from "../model/admin/views.ts";
import { completeContext } from "../model/calls/call-schemas.ts";
import { Consent } from "../model/calls/consent.ts";
import { invalid } from "../model/errors.ts";
import { fixedType, ownType } from "../model/events/catalog.ts";
import { newEventId } from "../model/events/event-id.ts";
import { sampleContext, samplePayload } from "../model/events/samples.ts";
import { REDACTED } from "../model/events/secret-fields.ts";
import { stringifyJson } from "../model/json/json.ts";
import { MAX_ANSWER_BYTES } from "../model/limits.ts";
import type { Env } from "../platform/env.ts";
import { credentialsOf, destinationOf } from "../platform/targets.ts";
import type { Verdict } from "../wire/format.ts";
import { storedFormat } from "../wire/formats/index.ts";
import { afterLimits, attemptError } from "../wire/outcome.ts";
import { post } from "../wire/post.ts";
import { type Content, signRequest } from "../wire/request.ts";
import { responseText } from "../wire/response-text.ts";

/** Why a real call would count this verdict as a failed delivery. */
function verdictError(verdict: Verdict, consent: Consent): string | null {
  if (verdict.kind === "allow") return consent.add(verdict) ?? null;
  if (verdict.kind === "failed") return verdict.cause;
  return verdict.misconfigured === undefined ? null : `is misconfigured: ${verdict.misconfigured}`;
}

/** A test mail is a real mail, so it goes only to an address that the caller names. */
async function testMessage(draft: Draft): Promise<Content | undefined> {
  if ((draft.format.mail === undefined) !== (draft.to === undefined)) {
    const message = draft.to ? "is only for a handler that sends mails" : "is required: name who gets the test mail";
    throw invalid("InvalidInput", [{ path: "to", message }]);
  }
  return compose(draft, "test").catch((error: unknown) => {
    throw error instanceof Unsendable ? unsendableSample(error) : error;
  });
}

export function unsendableSample({ message }: Unsendable): Error {
  return invalid("InvalidInput", [{ path: "type", message: `its sample cannot be sent: ${message}` }]);
}

/** Sends a handler a sample event, signed like a real one and marked `test: true`. Nothing is stored. */
export async function testHandler(
  env: Env,
  app: string,
  id: string,
  wanted: { type?: string; to?: string },
): Promise<TestView> {
  const plan = await callApp(env, app, "planTest", id, wanted.type);
  const { target, type, eventType = fixedType(type) ?? ownType(type) } = plan;
  const { blocking } = eventType;
  const format = storedFormat(target);
  const context = completeContext(sampleContext(eventType, app), Date.now());
  const sent = { eventType, payload: samplePayload(eventType), context };
  const texts = { payload: stringifyJson(sent.payload), context: stringifyJson(context) };
  const credentials = await credentialsOf(env, app, target);
  const event = { id: newEventId(0), seq: 0, type, ...texts, blocking, test: true } as const;
  const content = await testMessage({ app, format, message: target.message ?? {}, event, to: wanted.to });
  const request = await signRequest(format, event, credentials, content);
  const destination = destinationOf(env, target, texts.context, credentials);

  const protocol = blocking ? format.before : undefined;
  const limits = protocol ? { timeoutMs: target.timeoutMs, maxBodyBytes: MAX_ANSWER_BYTES } : afterLimits(target);
  const exchange = await post(destination, request, limits);
  const verdict = protocol && judge(protocol, exchange, sent, credentials.secretTexts);
  const consent = new Consent(eventType, sent.payload, "any");
  const error = verdict ? verdictError(verdict, consent) : attemptError(exchange, credentials.secretTexts);
  const masked = Object.fromEntries(Object.keys(credentials.headers).map((name) => [name, REDACTED]));
  const body = responseText(exchange, credentials.secretTexts) ?? "";
  return {
    ok: error === null,
    request: {
      url: target.origins.length > 0 && "url" in destination ? destination.url : (credentials.url ?? target.url),
      headers: { ...request.headers, ...masked },
      body: new TextDecoder().decode(request.body),
    },
    response: exchange.status === null ? null : { status_code: exchange.status, body },
    duration_ms: exchange.durationMs,
    error,
    warnings: consent.result.warnings,
    is_allowed: verdict && error === null ? verdict.kind === "allow" : undefined,
    ...(verdict?.kind === "deny" && verdict.misconfigured !== undefined && { is_allowed: false, misconfigured: true }),
  };
}
