import type { EventContent } from "../model/delivery/stored-event.ts";
import { hasSecretFields } from "../model/events/event-types.ts";
import { type EventSecrets, withRequestBody } from "../model/events/secret-fields.ts";
import { type JsonObject, parseJson, stringifyJson } from "../model/json/json.ts";
import type { Env } from "../platform/env.ts";
import { openVault } from "../platform/vault.ts";
import type { Format, WireEvent } from "../wire/format.ts";

/** Puts back the secret fields that this format's handlers get, and removes the placeholder of the others. */
export async function reveal(
  env: Env,
  app: string,
  event: EventContent,
  format: Format,
): Promise<WireEvent & { secret: boolean }> {
  if (event.sealed === null) return { ...event, secret: false };
  const secret = hasSecretFields(event.type) || format.sendsRequestBody === true;
  const secrets = secret ? await (await openVault(env)).open<EventSecrets>(app, event.sealed) : undefined;
  const requestBody = format.sendsRequestBody && secrets?.requestBody;
  return {
    ...event,
    secret,
    payload: stringifyJson({ ...(parseJson(event.payload) as JsonObject), ...secrets?.fields }),
    context: stringifyJson(withRequestBody(parseJson(event.context) as JsonObject, requestBody)),
  };
}
