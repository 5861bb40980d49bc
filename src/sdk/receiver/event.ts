import { isJsonObject, type JsonObject, parseJson } from "../../model/json/json.ts";
import type { NoCustomEvents, ReceivedPayloads } from "../events.ts";
import { VerificationError } from "./error.ts";

interface Envelope {
  /** The same on every attempt: remember it to handle an AFTER event once. */
  id: string;
  /** Rises within an app. `null` in the formats `skygear-next` and `gel`, which do not carry it. */
  seq: number | null;
  context: {
    /** Unix seconds. `null` in the format `skygear-next`. */
    timestamp: number | null;
    request_id: string | null;
    user_id: string | null;
    identity_id: string | null;
    [key: string]: unknown;
  };
  /** The shape that the body had. That of `skygear` is `authgear`. */
  format: "authgear" | "skygear-next" | "gel";
  /** A sample from the test call. Nothing happened. */
  test: boolean;
}

/**
 * A verified event, in one shape whatever the handler's format. Checking `type` narrows `payload`. `Custom` maps the
 * app's own `event_types` to their payloads.
 *
 * @example
 * if (event.type === "user_sync") await saveUser(event.payload.user);
 */
export type WebhookEvent<Custom = NoCustomEvents> = {
  [Type in keyof (ReceivedPayloads & Custom)]: Envelope & {
    type: Type;
    payload: (ReceivedPayloads & Custom)[Type] & JsonObject;
  };
}[keyof (ReceivedPayloads & Custom)];

const NO_CONTEXT = { timestamp: null, request_id: null, user_id: null, identity_id: null };

function objectOr(value: unknown): JsonObject {
  return isJsonObject(value) ? value : {};
}

/** The format is told from the body, which is signed, and not from the headers, which are not. */
function unwrap(body: JsonObject, deliveryId: string | null): JsonObject {
  // First, because a payload's keys stand at the top in this format, and could pass for another's.
  if (typeof body.event_type === "string") {
    const { event_type: type, event_id: id, timestamp, ...payload } = body;
    if (payload.test === true) delete payload.test;
    return { format: "gel", id, type, payload, context: { timestamp: Date.parse(String(timestamp)) / 1000 } };
  }
  if (typeof body.event === "string") {
    const given = objectOr(body.context);
    const context = { ...given, request_id: objectOr(given.req).id ?? null, user_id: objectOr(given.user).id ?? null };
    return { format: "skygear-next", id: deliveryId, type: body.event, payload: body.data, context };
  }
  const { id, seq, type, payload, context } = body;
  return { format: "authgear", id, seq, type, payload, context };
}

function parseObject(bytes: Uint8Array): JsonObject {
  try {
    return objectOr(parseJson(new TextDecoder().decode(bytes)));
  } catch {
    return {};
  }
}

export function readEvent<Custom>(bytes: Uint8Array, deliveryId: string | null): WebhookEvent<Custom> {
  const body = parseObject(bytes);
  const { format, id, seq = null, type, payload, context } = unwrap(body, deliveryId);
  if (typeof id !== "string" || typeof type !== "string" || !isJsonObject(payload)) {
    throw new VerificationError("The body is signed, but is not an event in any known format.");
  }
  const test = body.test === true;
  const event = { id, seq, type, payload, context: { ...NO_CONTEXT, ...objectOr(context) }, format, test };
  return event as WebhookEvent<Custom>;
}
