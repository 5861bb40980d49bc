import { probeSoon } from "../../model/delivery/outage.ts";
import type { Delivery, StoredEvent } from "../../model/delivery/stored-event.ts";
import { newEventId } from "../../model/events/event-id.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import type { Tx } from "../core/index.ts";
import type { HeldEvents, Sequence, Unarchived } from "../events/index.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { HandlerStates } from "./handler-states.ts";
import type { Schedule } from "./schedule.ts";

export type NewEvent = Omit<StoredEvent, "id" | "seq" | "acceptedAt" | "revision" | "deliveries">;

interface Needs {
  sequence: Sequence;
  held: HeldEvents;
  unarchived: Unarchived;
  schedule: Schedule;
  states: HandlerStates;
  dispatcher: Dispatcher;
}

/** Stores a new event with a delivery to each of the handlers, and has them sent. */
export function publish(tx: Tx, needs: Needs, event: NewEvent, handlers: readonly { key: string }[]): StoredEvent {
  const { sequence, held, unarchived, schedule, states, dispatcher } = needs;
  const seq = sequence.next(tx);
  const deliveries = handlers.map(
    ({ key }): Delivery => ({ handler: key, status: "pending", attempts: 0, dueAt: tx.now }),
  );
  const stored = {
    ...event,
    id: newEventId(seq),
    seq,
    acceptedAt: unarchived.acceptanceTime(tx.now),
    revision: 0,
    deliveries,
  };
  schedule.add(tx, stored);
  for (const { key } of handlers) {
    // Someone waits for a reset mail or a code, so it does not wait for the next probe of a handler that is down.
    if (hasSecretPayload(stored) && states.of(key).down) probeSoon(states.edit(tx, key), tx.now, seq);
    dispatcher.markDirty(tx, key);
  }
  held.add(tx, stored);
  unarchived.markDirty(tx, seq);
  return stored;
}
