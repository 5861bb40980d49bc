/** A call as a Worker hands it to the app's object: checked, serialised, and with its secrets sealed. */
import { MAX_KEY_LENGTH } from "../../model/calls/call-schemas.ts";
import type { AfterEvent } from "../../model/calls/calls.ts";
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { isJsonObject, stringifyJson } from "../../model/json/json.ts";
import type { Idempotency } from "./idempotency.ts";

export type IncomingEvent = Pick<StoredEvent, "type" | "payload" | "sealed" | "orderingKey" | "subjectId">;

export interface IncomingCall {
  events: IncomingEvent[];
  context: string;
  /** The secrets of the events that have none of their own: the request body. */
  sealed?: string;
  actorId: string | null;
  idempotency?: Idempotency;
  /** Of the app key that came with the call, if one did. */
  keyHash?: string;
}

export function toIncoming({ type, payload, ordering_key }: AfterEvent): IncomingEvent {
  const { user, identity_id } = payload;
  const subjectId = isJsonObject(user) && typeof user.id === "string" ? user.id : null;
  const key = ordering_key ?? subjectId ?? (typeof identity_id === "string" ? identity_id : undefined);
  // Two ids that differ only past the cut share one order, which is safe.
  const orderingKey = key?.slice(0, MAX_KEY_LENGTH).toWellFormed() ?? null;
  return { type, payload: stringifyJson(payload), sealed: null, orderingKey, subjectId };
}
