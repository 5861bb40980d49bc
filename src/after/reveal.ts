import { type EventContent, FLAGS } from "../model/delivery/stored-event.ts";
import { resolvePluginLink } from "../model/events/plugin-links.ts";
import { type EventSecrets, hasSecretPayload, joinSecrets, withRequestBody } from "../model/events/secret-fields.ts";
import { type JsonObject, parseJson, stringifyJson } from "../model/json/json.ts";
import type { Env } from "../platform/env.ts";
import { openVault } from "../platform/vault.ts";
import type { Format, WireEvent } from "../wire/format.ts";

export interface RevealedEvent extends WireEvent {
  /** Whether a secret is in it now. */
  secret: boolean;
  /** The members of the payload that were sealed. */
  secretFields?: JsonObject;
}

/** Puts back the secret fields that this format's handlers get, and removes the placeholder of the others. */
export async function reveal(env: Env, app: string, event: EventContent, format: Format): Promise<RevealedEvent> {
  const wiped = (event.flags & FLAGS.secretsWiped) !== 0;
  if (event.sealed === null && !wiped) return { ...event, secret: false };
  const sealed = wiped ? null : event.sealed;
  const inPayload = hasSecretPayload(event);
  if (inPayload && sealed === null) throw new Error("The event's secret fields have expired, so it cannot be sent");

  const secret = sealed !== null && (inPayload || format.sendsRequestBody === true);
  const secrets = secret ? await (await openVault(env)).open<EventSecrets>(app, sealed) : undefined;
  const requestBody = format.sendsRequestBody && secrets?.requestBody;
  const payload = joinSecrets(parseJson(event.payload) as JsonObject, secrets?.fields ?? {});
  return {
    ...event,
    secret,
    secretFields: secrets?.fields,
    payload: stringifyJson(resolvePluginLink(event.type, payload, format.omitsPluginLinks ? "remove" : "complete")),
    context: stringifyJson(withRequestBody(parseJson(event.context) as JsonObject, requestBody)),
  };
}
