/** A call as a Worker hands it to the app's object: checked, serialised, and with the fixed types' secrets sealed. */

import { MAX_KEY_LENGTH } from "../model/calls/call-schemas.ts";
import type { AfterEvent } from "../model/calls/calls.ts";
import type { StoredEvent } from "../model/delivery/stored-event.ts";
import { type Id, idText, subjectOf } from "../model/events/ids.ts";
import { type JsonObject, stringifyJson } from "../model/json/json.ts";

export interface IncomingEvent extends Pick<StoredEvent, "type" | "payload" | "sealed" | "orderingKey" | "subjectId"> {
  /** In place of `subjectId`, from which an object that still runs release 1 would make a `user_sync` without a user. */
  integerSubjectId?: string;
}

export interface Idempotency {
  key: string;
  /** Of the call's events, in hex. The first is stored; any other is one that an earlier call may have stored. */
  fingerprints: string[];
}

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

export function toIncoming({ type, payload, ordering_key }: AfterEvent<Id>): IncomingEvent {
  const subjectId = subjectOf(payload) ?? null;
  const key = idText(ordering_key) ?? subjectId ?? idText(payload.identity_id);
  // Two ids that differ only past the cut share one order, which is safe.
  const orderingKey = key?.slice(0, MAX_KEY_LENGTH).toWellFormed() ?? null;
  const event = { type, payload: stringifyJson(payload), sealed: null, orderingKey, subjectId };
  const isInteger = subjectId !== null && typeof (payload.user as JsonObject).id !== "string";
  return isInteger ? { ...event, subjectId: null, integerSubjectId: subjectId } : event;
}
