import * as z from "zod";
import { invalid, ServiceError } from "../errors.ts";
import { fixedType } from "../events/catalog.ts";
import type { EventType } from "../events/declaration.ts";
import { type Id, idText } from "../events/ids.ts";
import { MUTABLE_FIELDS } from "../events/mutations.ts";
import { anyId, anyObject, payloadSchemaOf } from "../events/payloads.ts";
import { checkJson } from "../json/intake.ts";
import { isJsonObject, type JsonObject } from "../json/json.ts";
import { MAX_CALL_EVENTS, MAX_EVENT_BYTES, MAX_TIMESTAMP_SECONDS } from "../limits.ts";
import { byteLength } from "../values/bytes.ts";
import { nearest } from "../values/validation.ts";
import type { AfterCall, BeforeCall, CallContext } from "./calls.ts";
import { validateMended, withoutNulls } from "./empty-values.ts";

export const MAX_KEY_LENGTH = 512;

const ID_OR_NULL = { type: ["string", "integer", "null"] };
const contextId = anyId.nullish().meta(ID_OR_NULL);

const contextSchema = z
  .object({
    timestamp: z.int().min(0).max(MAX_TIMESTAMP_SECONDS, "must be Unix seconds, not milliseconds").nullish(),
    request_id: contextId,
    user_id: contextId,
    identity_id: contextId,
  })
  .meta({ additionalProperties: true });

const keySchema = z.string().min(1).max(MAX_KEY_LENGTH).nullish();
const orderingKeySchema = anyId
  .refine((key) => idText(key) !== "", "must have at least 1 character")
  .refine((key) => String(key).length <= MAX_KEY_LENGTH, `must have at most ${MAX_KEY_LENGTH} characters`)
  .nullish()
  .meta({ ...ID_OR_NULL, minLength: 1, maxLength: MAX_KEY_LENGTH });
const eventFields = { type: z.string().min(1).max(128), payload: anyObject };

// Compiled here, because a Worker may generate code only while it starts.
export const beforeCallSchema = z.compile(z.strictObject({ ...eventFields, context: contextSchema.nullish() }));

export const afterCallSchema = z.compile(
  z.strictObject({
    events: z
      .array(z.strictObject({ ...eventFields, ordering_key: orderingKeySchema }))
      .min(1)
      .max(MAX_CALL_EVENTS),
    context: contextSchema.nullish(),
    idempotency_key: keySchema,
  }),
);

/** Refuses a type that was sent with the other of the two calls, or that is the service's own. */
export function checkPhase(type: EventType, phase: "before" | "after", path: string): void {
  const refuse = (why: string): never => {
    throw invalid("InvalidInput", [{ path, message: `${JSON.stringify(type.name)} is ${why}` }]);
  };
  if (type.reservedPattern) refuse("published by the service itself; a caller cannot send it");
  if (type.blocking && phase === "after") refuse("a BEFORE type; send it with before(), or POST it to /before");
  if (!type.blocking && phase === "before") refuse("an AFTER type; send it with after(), or POST it to /events");
}

/** Gives the payload as handlers get it: the caller's own object, unless an empty value had to be rewritten. */
export function checkPayload(type: EventType, payload: JsonObject, path: readonly PropertyKey[]): JsonObject {
  const given = type.changesBesideUser ? withoutNulls(payload, MUTABLE_FIELDS) : payload;
  return validateMended(payloadSchemaOf(type), given, path) as JsonObject;
}

/** Only a fixed type can be checked here. What any other name means is up to the app's configuration. */
export function checkBeforeCall(input: unknown): BeforeCall<Id> {
  checkJson(input);
  const call = validateMended(beforeCallSchema, input) as BeforeCall<Id>;
  const type = fixedType(call.type);
  if (!type) return call;
  checkPhase(type, "before", "type");
  return { ...call, payload: checkPayload(type, call.payload, ["payload"]) };
}

export function checkAfterCall(input: unknown): AfterCall<Id> {
  if (isJsonObject(input) && Array.isArray(input.events) && input.events.length > MAX_CALL_EVENTS) {
    const message = `events: a call may carry at most ${MAX_CALL_EVENTS} events; this one has ${input.events.length}`;
    throw new ServiceError("TooManyEvents", message, { field: "events", limit: MAX_CALL_EVENTS });
  }
  checkJson(input);
  const call = validateMended(afterCallSchema, input) as AfterCall<Id>;
  const events = call.events.map((event, index) => {
    const type = fixedType(event.type);
    if (!type) return event;
    checkPhase(type, "after", `events[${index}].type`);
    return { ...event, payload: checkPayload(type, event.payload, ["events", index, "payload"]) };
  });
  return { ...call, events };
}

export function completeContext(context: CallContext<Id> | null | undefined, nowMs: number): JsonObject {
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
