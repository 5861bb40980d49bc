import { type EventState, FLAGS } from "../delivery/stored-event.ts";
import { isJsonObject, type JsonObject } from "../json/json.ts";
import { hasSecretFields, secretFieldsOf } from "./event-types.ts";

export const REDACTED = "[redacted]";

/** The values taken out of an event, to be kept encrypted. */
export interface EventSecrets {
  fields: JsonObject;
  requestBody?: unknown;
}

export function requestBodyOf(context: JsonObject): unknown {
  return isJsonObject(context.req) ? context.req.body : undefined;
}

/** The context with another `req.body`, or without one. A context that has none stays as it is. */
export function withRequestBody(context: JsonObject, body: unknown): JsonObject {
  if (requestBodyOf(context) === undefined) return context;
  return { ...context, req: { ...(context.req as JsonObject), body } };
}

export function pickSecretFields(type: string, payload: JsonObject): JsonObject {
  return Object.fromEntries(secretFieldsOf(type).map((field) => [field, payload[field]]));
}

export function redactPayload(type: string, payload: JsonObject): JsonObject {
  return { ...payload, ...Object.fromEntries(secretFieldsOf(type).map((field) => [field, REDACTED])) };
}

/** An event that was stored with secrets stays secret, whatever is declared later. */
export function hasSecretPayload({ type, flags }: Pick<EventState, "type" | "flags">): boolean {
  return (flags & FLAGS.secretPayload) !== 0 || hasSecretFields(type);
}
