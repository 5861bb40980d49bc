import { isJsonObject, type JsonObject, parsePlainJson } from "../../model/json/json.ts";
import type { EventContext } from "../events/objects.ts";
import type { AddsClaims, DemandsOf, IsBlocking, MutationsOf, NoCustomEvents, Received, TypeName } from "../events.ts";
import { VerificationError } from "./error.ts";

declare const ANSWERS: unique symbol;

/** Tells the compiler which answers an event takes. It is not there at run time. */
export interface Answers<Rules> {
  readonly [ANSWERS]?: Rules;
}

interface Envelope<Id> {
  /** The same on every attempt: remember it to handle an AFTER event once. */
  id: string;
  /** Rises within an app. `null` in the formats `skygear-next` and `gel`, which do not carry it. */
  seq: number | null;
  context: EventContext<Id>;
  /** The shape that the body had. That of `skygear` is `authgear`. */
  format: "authgear" | "skygear-next" | "gel" | "standard";
  /** A sample from the test call. Nothing happened. */
  test: boolean;
}

export type EventOf<Custom, Id, Type> = Envelope<Id> & {
  type: Type;
  payload: Received<Custom, Id, Type> & JsonObject;
} & Answers<{
    blocking: IsBlocking<Custom, Type>;
    mutations: MutationsOf<Custom, Type>;
    demands: DemandsOf<Custom, Type>;
    addsClaims: AddsClaims<Custom, Type>;
  }>;

/**
 * A verified event, in one shape whatever the handler's format. Checking `type` narrows `payload`. `Custom` maps the
 * app's own `event_types` to their payloads, and `Id` is the type of the caller's ids.
 *
 * @example
 * if (event.type === "user_sync") await saveUser(event.payload.user);
 */
export type WebhookEvent<Custom = NoCustomEvents, Id = string> = {
  [Type in TypeName<Custom>]: EventOf<Custom, Id, Type>;
}[TypeName<Custom>];

const NO_CONTEXT = { timestamp: null, request_id: null, user_id: null, identity_id: null };

function objectOr(value: unknown): JsonObject {
  return isJsonObject(value) ? value : {};
}

/** Whole seconds, though Gel itself sends microseconds. */
function secondsOf(time: unknown): number | null {
  const ms = Date.parse(String(time));
  return Number.isNaN(ms) ? null : Math.floor(ms / 1000);
}

/** The format is told from the body, which is signed, and not from the headers, which are not. */
function unwrap(body: JsonObject, deliveryId: string | null): JsonObject {
  // First, because a payload's keys stand at the top in this format, and could pass for another's.
  if (typeof body.event_type === "string") {
    const { event_type: type, event_id: id, timestamp, ...payload } = body;
    if (payload.test === true) delete payload.test;
    return { format: "gel", id, type, payload, context: { timestamp: secondsOf(timestamp) } };
  }
  if (typeof body.event === "string") {
    const given = objectOr(body.context);
    const context = { ...given, request_id: objectOr(given.req).id ?? null, user_id: objectOr(given.user).id ?? null };
    return { format: "skygear-next", id: deliveryId, type: body.event, payload: body.data, context };
  }
  const { id, seq, type, payload, data, context } = body;
  if (payload === undefined && data !== undefined) {
    const timestamp = secondsOf(body.timestamp);
    return {
      format: "standard",
      id: id ?? deliveryId,
      seq,
      type,
      payload: data,
      context: { timestamp, ...objectOr(context) },
    };
  }
  return { format: "authgear", id, seq, type, payload, context };
}

export function parseObject(text: string): JsonObject | undefined {
  try {
    const value = parsePlainJson(text);
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function readEvent<Custom, Id>(bytes: Uint8Array, deliveryId: string | null): WebhookEvent<Custom, Id> {
  const body = parseObject(new TextDecoder().decode(bytes)) ?? {};
  const { format, id, seq = null, type, payload, context } = unwrap(body, deliveryId);
  if (typeof id !== "string" || typeof type !== "string" || !isJsonObject(payload)) {
    throw new VerificationError("The body is signed, but is not an event in any known format.");
  }
  const test = body.test === true;
  const event = { id, seq, type, payload, context: { ...NO_CONTEXT, ...objectOr(context) }, format, test };
  return event as WebhookEvent<Custom, Id>;
}
