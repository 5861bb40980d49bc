/** Decides, by the configuration in force, which events a call comes to and who gets each. */

import { type Handler, sendsMail } from "../../config/app-config.ts";
import { untakenAdvice } from "../../config/warnings.ts";
import { checkPayload, checkPhase } from "../../model/calls/call-schemas.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { USER_SYNC } from "../../model/events/families/native.ts";
import { type FilterSubject, matchesFilter } from "../../model/events/filter.ts";
import { type TypedEvent, userSyncs } from "../../model/events/user-sync.ts";
import { type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import { isForPhone, mayBeForPhone } from "../../model/messages/mailbox.ts";
import { type IncomingCall, type IncomingEvent, toIncoming } from "../../protocol/after.ts";
import type { Configuration } from "../settings/index.ts";

export interface AddressedEvent {
  event: IncomingEvent;
  handlers: Handler[];
}

interface AddressedCall {
  events: AddressedEvent[];
  /** The type of each event with secret fields that no handler takes. */
  untaken: string[];
  warnings: string[];
}

/** Most events are stored as the text that they came as, so a payload is parsed only when it is asked for. */
class ReadEvent implements TypedEvent {
  readonly type: EventType;
  readonly incoming: IncomingEvent;
  #payload: JsonObject | undefined;

  constructor(type: EventType, incoming: IncomingEvent, payload?: JsonObject) {
    this.type = type;
    this.incoming = incoming;
    this.#payload = payload;
  }

  get payload(): JsonObject {
    this.#payload ??= parseJson(this.incoming.payload) as JsonObject;
    return this.#payload;
  }
}

function read(config: Configuration, event: IncomingEvent, index: number): ReadEvent {
  const path = `events[${index}].type`;
  const type = config.type(event.type, path);
  checkPhase(type, "after", path);
  // The Worker has checked the fixed types, and an app's own take any object.
  if (type.fixed || !type.payload) return new ReadEvent(type, event);
  const given = parseJson(event.payload) as JsonObject;
  const payload = checkPayload(type, given, ["events", index, "payload"]);
  return new ReadEvent(type, payload === given ? event : { ...event, payload: stringifyJson(payload) }, payload);
}

/** The call's events and their `user_sync`s, without those that nobody gets. Filters see no secret. */
export function findRecipients(config: Configuration, call: IncomingCall): AddressedCall {
  const given = call.events.map((event, index) => read(config, event, index));
  const sync = config.type(USER_SYNC, "type");
  const { payloads, warnings } = userSyncs(config.subscribers(sync).length > 0 ? given : []);
  const syncs = payloads.map((payload) => new ReadEvent(sync, toIncoming({ type: USER_SYNC, payload }), payload));

  let context: JsonObject | undefined;
  const events: AddressedEvent[] = [];
  const untaken: EventType[] = [];
  for (const event of [...given, ...syncs]) {
    let subject: FilterSubject | undefined;
    const isTextMessage = mayBeForPhone(event.type.name) && isForPhone(event.payload);
    const handlers = config.subscribers(event.type).filter((handler) => {
      const { filter } = handler;
      if (isTextMessage && sendsMail(handler)) return false;
      if (!filter) return true;
      context ??= parseJson(call.context) as JsonObject;
      subject ??= { type: event.type.name, payload: event.payload, context };
      return matchesFilter(filter, subject);
    });
    if (handlers.length > 0) events.push({ event: event.incoming, handlers });
    else if (event.type.secret_fields.length > 0) untaken.push(event.type);
  }
  for (const type of new Set(untaken)) {
    warnings.push(`No handler took ${type.name}. ${untakenAdvice(type, config.subscribers(type))}`);
  }
  return { events, untaken: untaken.map(({ name }) => name), warnings };
}
