import type { Delivery, EventState } from "../../model/delivery/stored-event.ts";

/** Why a delivery is waiting. `fresh` and `replay` have had no attempt yet. */
export const SLOT_KINDS = ["manual", "fresh", "retry", "copy", "replay"] as const;
export type SlotKind = (typeof SLOT_KINDS)[number];

/** The next send owed to one handler for one event. */
export interface Slot {
  seq: number;
  kind: SlotKind;
  dueAt: number;
  clockStart: number | null;
  orderingKey: string | null;
  /** The event's type if the delivery is open; `null` for a copy or a redelivery of a closed one. */
  openType: string | null;
}

export function slotFor({ seq, type, orderingKey }: EventState, delivery: Delivery): Slot | undefined {
  const open = delivery.status === "pending";
  const slot = { seq, orderingKey, clockStart: null, openType: open ? type : null };
  const { manual, copyDueAt, clockStart, dueAt = 0 } = delivery;
  if (manual) return { ...slot, kind: "manual", dueAt: manual.since };
  // A copy has no place in a key's order: ordered handlers get none.
  if (!open)
    return copyDueAt === undefined ? undefined : { ...slot, kind: "copy", dueAt: copyDueAt, orderingKey: null };
  if (clockStart !== undefined) return { ...slot, kind: "retry", dueAt, clockStart };
  return { ...slot, kind: delivery.replayed ? "replay" : "fresh", dueAt };
}
