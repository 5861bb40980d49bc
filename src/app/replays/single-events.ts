/** What an operator does with a single event: send it again, or cancel it. */

import { findHandler } from "../../config/revise.ts";
import { requestRedelivery } from "../../model/delivery/retry-rules.ts";
import { type Delivery, handlerIdOf, isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { eventNotFound, seqOfEventId } from "../../model/events/event-id.ts";
import type { Archive } from "../archive/index.ts";
import { type DeliveryNeeds, SECRETS_EXPIRED, whyUnsendable } from "../delivery/index.ts";

export interface SingleEventNeeds extends DeliveryNeeds<"storage" | "config" | "held" | "backlog"> {
  archive: Pick<Archive, "withLock">;
}

interface Changed {
  event: StoredEvent;
  /** The ids of the handlers whose deliveries were changed. */
  handlers: string[];
}

/** Changes an event's deliveries. If the object has released the event, it takes it back from D1. */
async function changeEvent(
  { storage, held, backlog, archive }: SingleEventNeeds,
  id: string,
  choose: (event: StoredEvent, now: number) => Delivery[],
): Promise<Changed> {
  const seq = seqOfEventId(id) ?? 0;
  const apply = (archived?: StoredEvent): Changed =>
    storage.write((tx) => {
      const own = held.find(seq);
      const event = own ?? archived;
      if (event?.id !== id) throw eventNotFound();
      const changed = choose(event, tx.now);
      if (changed.length > 0 && !own) held.add(tx, event);
      if (changed.length > 0) backlog.change(tx, event, changed);
      return { event, handlers: changed.map(({ handler }) => handlerIdOf(handler)) };
    });
  return held.find(seq) ? apply() : archive.withLock(async (session) => apply(await session.readEvent(seq)));
}

function deliveriesTo({ config }: SingleEventNeeds, event: StoredEvent, handlerId: string | undefined): Delivery[] {
  const chosen = event.deliveries.filter(
    ({ handler }) => handlerId === undefined || handlerIdOf(handler) === handlerId,
  );
  // Throws for a handler that does not exist.
  if (handlerId !== undefined && chosen.length === 0) findHandler(config.current.handlers, handlerId);
  return chosen;
}

export async function redeliver(needs: SingleEventNeeds, id: string, handlerId?: string): Promise<string[]> {
  const { config } = needs;
  const { handlers } = await changeEvent(needs, id, (event, now) => {
    const unsendable = whyUnsendable(config, event, now);
    if (unsendable === "erased")
      throw new ServiceError("EventErased", "The event was erased, and is never sent again.");
    if (unsendable) throw new ServiceError("SecretsExpired", `The event is not sent again: ${SECRETS_EXPIRED}.`);
    const reachable = deliveriesTo(needs, event, handlerId).filter((delivery) => {
      const handler = config.handler(delivery.handler);
      return handler?.enabled && config.mayReceive(handler, event);
    });
    if (reachable.length > 0) return reachable.map((delivery) => requestRedelivery(delivery, now));

    const who =
      handlerId === undefined ? "None of the event's recipients is" : `"${handlerId}" is not a recipient that is`;
    const message = `${who} enabled and subscribed to ${event.type}. To reach a new handler, use a replay.`;
    throw new ServiceError("NoRecipients", message);
  });
  return handlers;
}

export function cancelDeliveries(needs: SingleEventNeeds, id: string, handlerId?: string): Promise<Changed> {
  return changeEvent(needs, id, (event) =>
    deliveriesTo(needs, event, handlerId)
      .filter(isOwed)
      .map((delivery) => needs.backlog.asCancelled(delivery)),
  );
}
