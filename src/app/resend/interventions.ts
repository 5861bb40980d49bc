/** What an operator does with single events. */
import { findHandler } from "../../config/revise.ts";
import { requestRedelivery } from "../../model/delivery/retry-rules.ts";
import { type Delivery, handlerIdOf, isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { eventNotFound, seqOfEventId } from "../../model/events/event-id.ts";
import { guideTo, type ReadingGuide, readArchivedEvent } from "../archive/reads.ts";
import { SECRETS_EXPIRED, whyUnsendable } from "../delivery/review.ts";
import type { AppInstance } from "../instance.ts";

/** Changes an event's deliveries, taking the event back from D1 if the object has let it go. */
async function changeEvent(
  instance: AppInstance,
  id: string,
  choose: (event: StoredEvent, now: number) => Delivery[],
): Promise<{ event: StoredEvent; handlers: string[] }> {
  const seq = seqOfEventId(id) ?? 0;
  const apply = (archived?: StoredEvent): { event: StoredEvent; handlers: string[] } =>
    instance.transact((backlog, now) => {
      const held = backlog.held.find(seq);
      const event = held ?? archived;
      if (event?.id !== id) throw eventNotFound();
      const changed = choose(event, now);
      if (changed.length > 0 && !held) backlog.held.add(event);
      if (changed.length > 0) backlog.change(event, changed, now);
      return { event, handlers: changed.map(({ handler }) => handlerIdOf(handler)) };
    });
  if (instance.backlog.held.find(seq)) return apply();
  return instance.archiveLock(async () => apply(await readArchivedEvent(instance, seq)));
}

function deliveriesTo(instance: AppInstance, event: StoredEvent, handlerId: string | undefined): Delivery[] {
  const chosen = event.deliveries.filter(
    ({ handler }) => handlerId === undefined || handlerIdOf(handler) === handlerId,
  );
  if (handlerId !== undefined && chosen.length === 0) findHandler(instance.state.config.current.handlers, handlerId);
  return chosen;
}

export async function redeliver(instance: AppInstance, id: string, handlerId?: string): Promise<string[]> {
  const { handlers } = await changeEvent(instance, id, (event, now) => {
    const unsendable = whyUnsendable(instance.state.config, event, now);
    if (unsendable === "erased")
      throw new ServiceError("EventErased", "The event was erased, and is never sent again.");
    if (unsendable) throw new ServiceError("SecretsExpired", `The event is not sent again: ${SECRETS_EXPIRED}.`);
    const reachable = deliveriesTo(instance, event, handlerId).filter((delivery) => {
      const handler = instance.state.config.handler(delivery.handler);
      return handler?.enabled && instance.state.config.mayReceive(handler, event);
    });
    if (reachable.length > 0) return reachable.map((delivery) => requestRedelivery(delivery, now));
    const who =
      handlerId === undefined ? "None of the event's recipients is" : `"${handlerId}" is not a recipient that is`;
    const message = `${who} enabled and subscribed to ${event.type}. To reach a new handler, use a replay.`;
    throw new ServiceError("NoRecipients", message);
  });
  return handlers;
}

export async function cancelEvent(
  instance: AppInstance,
  id: string,
  handlerId?: string,
): Promise<ReadingGuide & { event: StoredEvent; handlers: string[] }> {
  const result = await changeEvent(instance, id, (event) =>
    deliveriesTo(instance, event, handlerId)
      .filter(isOwed)
      .map((delivery) => instance.backlog.cancel(delivery)),
  );
  return { ...guideTo(instance), ...result };
}
