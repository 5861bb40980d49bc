import * as z from "zod";
import { invalid, ServiceError } from "../errors.ts";
import { fixedType } from "../events/catalog.ts";
import type { EventType } from "../events/declaration.ts";
import { isBeforeType } from "../events/event-types.ts";
import { anyObject, payloadSchemaOf } from "../events/payloads.ts";
import { checkJson } from "../json/intake.ts";
import { isJsonObject, type JsonObject } from "../json/json.ts";
import { MAX_CALL_EVENTS, MAX_EVENT_BYTES } from "../limits.ts";
import { byteLength } from "../values/bytes.ts";
import { nearest, validate } from "../values/validation.ts";
import type { AfterCall, BeforeCall, CallContext } from "./calls.ts";

export const MAX_KEY_LENGTH = 512;
/** The year 5138 in seconds, and 1973 in milliseconds. */
const MAX_TIMESTAMP = 1e11;

const contextSchema = z.looseObject({
  timestamp: z.int().min(0).max(MAX_TIMESTAMP, "must be Unix seconds, not milliseconds").nullish(),
  request_id: z.string().nullish(),
  user_id: z.string().nullish(),
  identity_id: z.string().nullish(),
});

const keySchema = z.string().min(1).max(MAX_KEY_LENGTH).nullish();
const eventFields = { type: z.string().min(1).max(128), payload: anyObject };

// Compiled here, because a Worker may generate code only while it starts.
export const beforeCallSchema = z.compile(z.strictObject({ ...eventFields, context: contextSchema.nullish() }));

export const afterCallSchema = z.compile(
  z.strictObject({
    events: z
      .array(z.strictObject({ ...eventFields, ordering_key: keySchema }))
      .min(1)
      .max(MAX_CALL_EVENTS),
    context: contextSchema.nullish(),
    idempotency_key: keySchema,
  }),
);

/** For a type that was sent with the other of the two calls. */
export function wrongCall(type: string, path: string): ServiceError {
  const message = isBeforeType(type)
    ? `${JSON.stringify(type)} is a BEFORE type; send it with before(), or POST it to /before`
    : `${JSON.stringify(type)} is an AFTER type; send it with after(), or POST it to /events`;
  return invalid("InvalidInput", [{ path, message }]);
}

/** The type is checked later, against the app's configuration, so that a misspelt one gets a suggestion. */
export function checkBeforeCall(input: unknown): BeforeCall {
  checkJson(input);
  validate(beforeCallSchema, input);
  const call = input as BeforeCall;
  const fixed = fixedType(call.type);
  if (fixed?.blocking) validate(payloadSchemaOf(fixed), call.payload, "InvalidInput", ["payload"]);
  return call;
}

export function checkAfterCall(input: unknown): AfterCall {
  if (isJsonObject(input) && Array.isArray(input.events) && input.events.length > MAX_CALL_EVENTS) {
    const message = `events: a call may carry at most ${MAX_CALL_EVENTS} events; this one has ${input.events.length}`;
    throw new ServiceError("TooManyEvents", message, { field: "events", limit: MAX_CALL_EVENTS });
  }
  checkJson(input);
  validate(afterCallSchema, input);
  const call = input as AfterCall;
  for (const [index, { type, payload }] of call.events.entries()) {
    if (isBeforeType(type)) throw wrongCall(type, `events[${index}].type`);
    const fixed = fixedType(type);
    if (fixed) validate(payloadSchemaOf(fixed), payload, "InvalidInput", ["events", index, "payload"]);
  }
  return call;
}

export function completeContext(context: CallContext | null | undefined, nowMs: number): JsonObject {
  return {
    ...context,
    timestamp: context?.timestamp ?? Math.floor(nowMs / 1000),
    request_id: context?.request_id ?? null,
    user_id: context?.user_id ?? null,
    identity_id: context?.identity_id ?? null,
  };
}

export function checkEventSize(payloadJson: string, contextBytes: number, field: string): number {
  const payloadBytes = byteLength(payloadJson);
  if (payloadBytes + contextBytes <= MAX_EVENT_BYTES) return payloadBytes;
  const message = `${field}: payload and context are ${payloadBytes + contextBytes} bytes, over the limit of 256 KiB`;
  throw new ServiceError("EventTooLarge", message, { field, limit_bytes: MAX_EVENT_BYTES });
}

export function unknownType(type: string, types: readonly EventType[], path: string): ServiceError {
  const known = types.map(({ name }) => name);
  const advice = `did you mean "${nearest(type, known)}"? Declare a type of your own in the app's event_types`;
  return invalid("UnknownEventType", [{ path, message: `${JSON.stringify(type)} is not a known type; ${advice}` }]);
}
