import { callApp } from "../app-client.ts";
import { checkAfterCall, checkEventSize, completeContext } from "../model/calls/call-schemas.ts";
import type { Accepted, AfterCall, AfterEvent } from "../model/calls/calls.ts";
import type { Failure } from "../model/errors.ts";
import { fixedType } from "../model/events/catalog.ts";
import { type Id, idText } from "../model/events/ids.ts";
import {
  type EventSecrets,
  REDACTED,
  requestBodyOf,
  splitSecrets,
  withRequestBody,
} from "../model/events/secret-fields.ts";
import { bodyTooLarge } from "../model/json/intake.ts";
import { canonicalJson, stringifyJson } from "../model/json/json.ts";
import { MAX_CALL_BYTES } from "../model/limits.ts";
import { byteLength, sha256Hex } from "../model/values/bytes.ts";
import type { Env } from "../platform/env.ts";
import { log } from "../platform/log.ts";
import { openVault } from "../platform/vault.ts";
import type { Idempotency } from "../protocol/after.ts";
import { type IncomingCall, type IncomingEvent, toIncoming } from "../protocol/after.ts";
import { type Reply, unwrap } from "../protocol/reply.ts";
import { repeatable } from "../protocol/stubs.ts";

function checkSizes(events: readonly IncomingEvent[], context: string): void {
  const contextBytes = byteLength(context);
  const sizes = events.map(({ payload }, index) => checkEventSize(payload, contextBytes, `events[${index}]`));
  if (sizes.reduce((total, size) => total + size, contextBytes) > MAX_CALL_BYTES) throw bodyTooLarge();
}

async function idempotencyOf(env: Env, key: string, events: readonly AfterEvent<Id>[]): Promise<Idempotency> {
  const text = canonicalJson(events.map(({ type, payload, ordering_key }) => [type, payload, ordering_key]));
  const hasSecrets = events.some(({ type }) => fixedType(type)?.secret_fields.length);
  if (!hasSecrets) return { key, fingerprints: [await sha256Hex(text)] };
  return { key, fingerprints: await (await openVault(env)).fingerprints(text) };
}

/** Serialises the call and seals the secrets that are known without the app's configuration. */
async function prepare(env: Env, app: string, call: AfterCall<Id>): Promise<IncomingCall> {
  const { events } = call;
  const context = completeContext(call.context, Date.now());
  const prepared: IncomingCall = {
    events: events.map(toIncoming),
    context: stringifyJson(context),
    actorId: idText(call.context?.user_id) ?? null,
  };
  checkSizes(prepared.events, prepared.context);
  if (call.idempotency_key) prepared.idempotency = await idempotencyOf(env, call.idempotency_key, events);

  const requestBody = requestBodyOf(context) ?? undefined;
  if (requestBody !== undefined) {
    prepared.context = stringifyJson(withRequestBody(context, REDACTED));
    prepared.sealed = await (await openVault(env)).seal(app, { fields: {}, requestBody } satisfies EventSecrets);
  }
  for (const [index, event] of events.entries()) {
    const type = fixedType(event.type);
    const split = type && splitSecrets(type, event.payload);
    if (!split) continue;
    const secrets: EventSecrets = { fields: split.fields, requestBody };
    const sealed = await (await openVault(env)).seal(app, secrets);
    Object.assign(prepared.events[index] as IncomingEvent, { sealed, payload: stringifyJson(split.redacted) });
  }
  return prepared;
}

/** `after()`. When this returns, the events are durable. */
export async function runAfter(env: Env, app: string, input: unknown, keyHash?: string): Promise<Accepted> {
  const call = await prepare(env, app, checkAfterCall(input));
  call.keyHash = keyHash;
  const accept = async (): Promise<Accepted> =>
    unwrap((await callApp(env, app, "accept", [call]))[0] as Reply<Accepted>);
  // Without a key, a repeat could store the events twice.
  return call.idempotency ? repeatable(accept) : accept();
}

/** The operation has committed and its events will not go out, so this must not pass unseen. */
export function logRefusal(app: unknown, { status, error }: Failure): void {
  const name = typeof app === "string" ? app.slice(0, 64) : null;
  log("after_call_refused", { app: name, status, reason: error.reason, cause: error.message.slice(0, 1000) });
}
