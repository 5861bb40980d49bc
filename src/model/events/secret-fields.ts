import { type EventState, FLAGS } from "../delivery/stored-event.ts";
import { isJsonObject, type JsonObject, withMember } from "../json/json.ts";
import { fixedType } from "./catalog.ts";
import type { EventType } from "./declaration.ts";
import { toDottedPath, withMembers } from "./paths.ts";

export const REDACTED = "[redacted]";

/** The values taken out of an event, to be kept encrypted. */
export interface EventSecrets {
  /** Each member of the payload that is a secret field or holds one, whole. */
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

/**
 * Replaces all that a path can mean: a list on the way stands for each of its items, and a key may itself hold dots.
 * Gives `holder` itself if nothing is there.
 */
function replaceAll(holder: unknown, path: string, replacement: unknown): unknown {
  if (typeof holder !== "object" || holder === null) return holder;
  const changes = Object.entries(holder).flatMap(([key, value]) => {
    let next: unknown = value;
    if (path === key) next = value == null ? value : replacement;
    else if (path.startsWith(`${key}.`)) next = replaceAll(value, path.slice(key.length + 1), replacement);
    else if (Array.isArray(holder)) next = replaceAll(value, path, replacement);
    return next === value ? [] : [[key, next]];
  });
  return changes.length > 0 ? withMembers(holder, Object.fromEntries(changes)) : holder;
}

function replaceSecrets({ secret_fields, family }: EventType, payload: JsonObject, replacement: unknown): JsonObject {
  // Release 0.2.0 stored paths such as `$.code`. The field that they were meant to name is secret too.
  const paths = family === "own" ? [...new Set([...secret_fields, ...secret_fields.map(toDottedPath)])] : secret_fields;
  return paths.reduce((result, path) => replaceAll(result, path, replacement) as JsonObject, payload);
}

/** Gives `payload` itself if it has no secret. */
export function redactPayload(type: EventType, payload: JsonObject): JsonObject {
  return replaceSecrets(type, payload, REDACTED);
}

/** For what is derived from an event, where the placeholder would pass for a value. */
export function withoutSecrets(type: EventType, payload: JsonObject): JsonObject {
  return replaceSecrets(type, payload, undefined);
}

/** The payload as it is stored, and what is sealed beside it. Nothing if it has no secret. */
export function splitSecrets(
  type: EventType,
  payload: JsonObject,
): { redacted: JsonObject; fields: JsonObject } | undefined {
  const open = withoutSecrets(type, payload);
  if (open === payload) return undefined;
  const keys = Object.keys(payload).filter((key) => open[key] !== payload[key]);
  const fields = keys.reduce((picked, key) => withMember(picked, key, payload), {});
  return { redacted: redactPayload(type, payload), fields };
}

export function joinSecrets(redacted: JsonObject, fields: JsonObject): JsonObject {
  return Object.keys(fields).reduce((payload, key) => withMember(payload, key, fields), redacted);
}

/** An event that was stored with secrets stays secret, whatever is declared later. The oldest events have no flags. */
export function hasSecretPayload({ type, flags }: Pick<EventState, "type" | "flags">): boolean {
  return (flags & FLAGS.secretPayload) !== 0 || Boolean(fixedType(type)?.secret_fields.length);
}
