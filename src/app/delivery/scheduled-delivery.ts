import type { Delivery, EventState } from "../../model/delivery/stored-event.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";

/** Why a delivery is waiting. `fresh` and `replay` have had no attempt yet. These names are stored. */
export const SCHEDULED_KINDS = ["manual", "fresh", "retry", "copy", "replay"] as const;
export type ScheduledKind = (typeof SCHEDULED_KINDS)[number];

/** The next send that is owed to one handler for one event. */
export interface ScheduledDelivery {
  seq: number;
  kind: ScheduledKind;
  dueAt: number;
  clockStart: number | null;
  orderingKey: string | null;
  /** The event's type if the delivery is open; `null` for a copy or a redelivery of a closed one. */
  openType: string | null;
  /** Someone waits for it, as for a reset mail or a code, so it goes ahead of a backlog. Not kept in its row. */
  isUrgent?: boolean;
}

/** Gives `undefined` if nothing is owed. */
export function toScheduled(event: EventState, delivery: Delivery): ScheduledDelivery | undefined {
  const { seq, type, orderingKey } = event;
  const open = delivery.status === "pending";
  const base = { seq, orderingKey, clockStart: null, openType: open ? type : null };
  const { manual, copyDueAt, clockStart, dueAt = 0 } = delivery;
  if (manual) return { ...base, kind: "manual", dueAt: manual.since };
  // A copy has no place in a key's order, because ordered handlers get no copies.
  if (!open)
    return copyDueAt === undefined ? undefined : { ...base, kind: "copy", dueAt: copyDueAt, orderingKey: null };
  const isUrgent = !delivery.replayed && hasSecretPayload(event);
  if (clockStart !== undefined) return { ...base, kind: "retry", dueAt, clockStart, isUrgent };
  return { ...base, kind: delivery.replayed ? "replay" : "fresh", dueAt, isUrgent };
}
