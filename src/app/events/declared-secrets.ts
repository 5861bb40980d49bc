/** Seals the secret fields that only the app's configuration names, and that a Worker therefore cannot know. */

import { checkPayload } from "../../model/calls/call-schemas.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { subjectOf } from "../../model/events/ids.ts";
import {
  type EventSecrets,
  joinSecrets,
  REDACTED,
  splitSecrets,
  withoutSecrets,
} from "../../model/events/secret-fields.ts";
import { type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import type { Env } from "../../platform/env.ts";
import { openVault } from "../../platform/vault.ts";
import { type Idempotency, type IncomingCall, type IncomingEvent, toIncoming } from "../../protocol/after.ts";
import type { Configuration } from "../settings/index.ts";

/** A Worker of release 0.2.0 seals a reset's token, but not the link that holds the same token. */
function hasOpenSecret({ fixed, secret_fields }: EventType, event: IncomingEvent): boolean {
  if (!fixed) return false;
  const payload = parseJson(event.payload) as JsonObject;
  return secret_fields.some((field) => payload[field] != null && payload[field] !== REDACTED);
}

function typeToSeal(config: Configuration, event: IncomingEvent): EventType | undefined {
  const type = config.findType(event.type);
  if (!type?.secret_fields.length) return undefined;
  return event.sealed === null || hasOpenSecret(type, event) ? type : undefined;
}

export function hasDeclaredSecrets(config: Configuration, call: IncomingCall): boolean {
  return call.events.some((event) => typeToSeal(config, event));
}

/**
 * A plain hash of a short code could be guessed, so a keyed one is stored. The plain one still finds a call that
 * was accepted before the field was declared.
 */
export async function withKeyedFingerprints(env: Env, { key, fingerprints }: Idempotency): Promise<Idempotency> {
  const vault = await openVault(env);
  const keyed = await Promise.all(fingerprints.map((fingerprint) => vault.fingerprints(fingerprint)));
  return { key, fingerprints: [...keyed.flat(), ...fingerprints] };
}

/** An id that is itself secret must not stay behind as the event's subject or ordering key. */
async function withoutSecretIds(
  env: Env,
  type: EventType,
  event: IncomingEvent,
  payload: JsonObject,
): Promise<IncomingEvent> {
  const open = withoutSecrets(type, payload);
  const derivedKey = (from: JsonObject): string | null => toIncoming({ type: type.name, payload: from }).orderingKey;
  const key = event.orderingKey;
  const isSecret = key !== null && key === derivedKey(payload) && key !== derivedKey(open);
  const orderingKey = isSecret ? ((await (await openVault(env)).fingerprints(key))[0] as string) : key;
  return { ...event, subjectId: subjectOf(open) ?? null, integerSubjectId: undefined, orderingKey };
}

export async function sealDeclaredSecrets(env: Env, config: Configuration, call: IncomingCall): Promise<IncomingCall> {
  const app = config.current.id;
  const types = call.events.map((event) => typeToSeal(config, event));
  const vault = await openVault(env);
  const requestBody = call.sealed ? (await vault.open<EventSecrets>(app, call.sealed)).requestBody : undefined;
  const events = call.events.map(async (event, index) => {
    const type = types[index];
    if (!type) return event;
    const known = event.sealed === null ? {} : (await vault.open<EventSecrets>(app, event.sealed)).fields;
    const given = joinSecrets(parseJson(event.payload) as JsonObject, known);
    const payload = checkPayload(type, given, ["events", index, "payload"]);
    const split = splitSecrets(type, payload);
    if (!split) return event;
    const sealed = await vault.seal(app, { fields: split.fields, requestBody } satisfies EventSecrets);
    return { ...(await withoutSecretIds(env, type, event, payload)), payload: stringifyJson(split.redacted), sealed };
  });
  const sealedEvents = await Promise.all(events);
  const idempotency = call.idempotency && (await withKeyedFingerprints(env, call.idempotency));
  return { ...call, events: sealedEvents, idempotency };
}
