/** Finishes, in steps, what a change of configuration or the end of a replay has left to do in the schedule. */

import type { Handler } from "../../config/app-config.ts";
import type { Delivery, EventState } from "../../model/delivery/stored-event.ts";
import { NEVER } from "../../model/limits.ts";
import type { Tx } from "../core/index.ts";
import { type Cancellation, isCoveredBy } from "./cancellations.ts";
import type { DeliveryNeeds } from "./parts.ts";
import type { Parking } from "./schedule.ts";

export type TidyNeeds = DeliveryNeeds<
  "config" | "held" | "schedule" | "states" | "cancellations" | "backlog" | "dispatcher" | "replays"
>;

const STEP_DELIVERIES = 50;

function changeEach(
  tx: Tx,
  { held, backlog }: TidyNeeds,
  handler: string,
  seqs: number[],
  change: (delivery: Delivery, event: EventState) => Delivery | undefined,
): void {
  for (const event of held.states(seqs).values()) {
    const changed = change(event.deliveries.find((delivery) => delivery.handler === handler) as Delivery, event);
    if (changed) backlog.change(tx, event, [changed]);
  }
}

/** Closes up to `limit` cancelled deliveries. Gives how many it looked at. */
function cancelSome(tx: Tx, needs: TidyNeeds, id: string, cancellation: Cancellation, limit: number): number {
  const { config, schedule, cancellations, backlog } = needs;
  const { handler, afterSeq, throughSeq } = cancellation;
  const seqs = schedule.seqsAfter(handler, afterSeq, limit).filter((seq) => seq <= throughSeq);
  changeEach(tx, needs, handler, seqs, (delivery, event) =>
    isCoveredBy(cancellation, event) ? backlog.asCancelled(delivery) : undefined,
  );
  if (seqs.length === limit) {
    cancellations.set(tx, id, { ...cancellation, afterSeq: seqs.at(-1) as number });
  } else {
    cancellations.delete(tx, id);
    if (!config.handler(handler) && schedule.isEmpty(handler)) schedule.dropHandler(tx, handler);
  }
  return seqs.length;
}

/** A reason for which some of the handler's deliveries are parked, and that no longer holds. */
function endedParking({ schedule, replays }: TidyNeeds, { key, ordered }: Handler): Parking | undefined {
  if (!ordered && schedule.parked(key, "turn", 1).length > 0) return "turn";
  if (schedule.parked(key, "replay", 1).length === 0) return undefined;
  return ordered && replays.nextSeqFor(key) !== NEVER ? undefined : "replay";
}

/** A handler that is paused gets no copies. */
function unwantedCopies({ schedule }: TidyNeeds, { key, enabled }: Handler, limit: number): number[] {
  return enabled ? [] : schedule.due(key, ["copy"], Number.MAX_SAFE_INTEGER, limit, []).map(({ seq }) => seq);
}

export function needsTidying(needs: TidyNeeds): boolean {
  if (needs.cancellations.values().length > 0) return true;
  return needs.config.current.handlers.some(
    (handler) => endedParking(needs, handler) || unwantedCopies(needs, handler, 1).length > 0,
  );
}

export function tidyStep(tx: Tx, needs: TidyNeeds): "more" | "done" {
  let left = STEP_DELIVERIES;
  for (const [id, cancellation] of needs.cancellations.entries()) {
    left -= cancelSome(tx, needs, id, cancellation, left);
    if (left === 0) return "more";
  }
  for (const handler of needs.config.current.handlers) {
    const parking = endedParking(needs, handler);
    const copies = unwantedCopies(needs, handler, left);
    if (!parking && copies.length === 0) continue;
    if (parking) needs.schedule.unparkSome(tx, handler.key, parking);
    changeEach(tx, needs, handler.key, copies, (delivery) => ({ ...delivery, copyDueAt: undefined }));
    needs.dispatcher.markDirty(tx, handler.key);
    break;
  }
  return needsTidying(needs) ? "more" : "done";
}
