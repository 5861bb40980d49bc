import { compose, isPlainAlert, Unsendable } from "../messages/compose.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { credentialsOf, destinationOf, type Target } from "../platform/targets.ts";
import type { ClaimedEvent, SendResult } from "../protocol/courier.ts";
import { type Format, isMessageFormat, isSuccess, type WireEvent } from "../wire/format.ts";
import { storedFormat } from "../wire/formats/index.ts";
import { afterLimits, attemptError } from "../wire/outcome.ts";
import { type Exchange, post } from "../wire/post.ts";
import { providerAnswer, providerWords } from "../wire/provider-words.ts";
import { type Content, type Credentials, signRequest } from "../wire/request.ts";
import { responseText } from "../wire/response-text.ts";
import { type RevealedEvent, reveal } from "./reveal.ts";

async function prepareHandler(
  env: Env,
  app: string,
  target: Target,
): Promise<{ format: Format; credentials: Credentials }> {
  return { format: storedFormat(target), credentials: await credentialsOf(env, app, target) };
}

/** The mail or notice, for a handler that sends those. */
async function prepareMessage(
  app: string,
  { id, message }: Target,
  format: Format,
  event: WireEvent,
  mailId: string | undefined,
): Promise<Content | Unsendable | undefined> {
  if (!isMessageFormat(format)) return undefined;
  const draft = { app, format, message: message ?? {}, event };
  if (!message && !isPlainAlert(draft))
    throw new Error("The app's object runs an earlier release, which knows no templates");
  return compose(draft, `${id} ${mailId}`).catch((error: unknown) => {
    if (error instanceof Unsendable) return error;
    throw error;
  });
}

/** What the attempt keeps of the answer. */
function keptAnswer(format: Format, event: RevealedEvent, exchange: Exchange, echoes: string[]): string | null {
  const isAccepted = isSuccess(exchange.status ?? 0);
  if (event.secret) return format.mail && !isAccepted ? providerWords(exchange, echoes, event.secretFields) : null;
  return isAccepted && format.chat?.echoesNotice ? null : responseText(exchange, echoes);
}

/** One attempt: prepare, call, outcome. A failure to prepare is our fault, and no attempt. */
export async function send(env: Env, app: string, target: Target, content: ClaimedEvent): Promise<SendResult> {
  const fault = (error: unknown): undefined => {
    log("delivery_fault", { app, handler: target.id, event_id: content.id, cause: describeError(error) });
  };
  const handler = await prepareHandler(env, app, target).catch(fault);
  if (!handler) return { kind: "fault", of: "handler" };
  const { format, credentials } = handler;
  const event = await reveal(env, app, content, format).catch(fault);
  if (!event) return { kind: "fault", of: "event" };
  const message = await prepareMessage(app, target, format, event, content.mailId);
  if (message instanceof Unsendable) return { kind: "unsendable", cause: message.message };

  const request = await signRequest(format, event, credentials, message);
  const exchange = await post(destinationOf(env, target, event.context, credentials), request, afterLimits(target));
  const error = attemptError(exchange, credentials.secretTexts, event.secret);
  const refusedRecipient = error !== null && format.mail?.refusesRecipient(providerAnswer(exchange));
  return {
    kind: "attempt",
    startedAt: exchange.startedAt,
    durationMs: Math.max(0, exchange.durationMs),
    statusCode: exchange.status,
    error,
    responseBody: keptAnswer(format, event, exchange, credentials.secretTexts),
    timedOut: exchange.status === null && exchange.problem?.kind === "timeout",
    retryAfterMs: exchange.retryAfterMs,
    ...(refusedRecipient && { refusedRecipient }),
  };
}
