/** Whether the backlog has room for more. */

import { ServiceError } from "../../model/errors.ts";
import { MAX_OPEN_DELIVERIES } from "../../model/limits.ts";
import { sizeText } from "../../model/values/bytes.ts";
import type { DeliveryNeeds } from "./parts.ts";

type Needs = DeliveryNeeds<"schedule" | "use">;

function backlogFull(limit: string): ServiceError {
  const message = `The app's backlog is at its limit of ${limit}. Mend or remove the failing handler, then try again.`;
  return new ServiceError("BacklogFull", message);
}

/** Throws unless there is room for this many more deliveries, and bytes of events. */
export function refuseIfFull({ schedule, use }: Needs, deliveries: number, bytes: number): void {
  if (schedule.openTotal + deliveries > MAX_OPEN_DELIVERIES) throw backlogFull("1,000,000 open deliveries");
  const backlogLimit = use.limit("backlog_bytes");
  const objectBytes = use.used("object_bytes") + bytes;
  // The backlog is a part of the object, so most calls need only this one figure.
  if (objectBytes < backlogLimit) return;
  if (use.used("backlog_bytes") + bytes >= backlogLimit) throw backlogFull(sizeText(backlogLimit));
  if (objectBytes < use.limit("object_bytes")) return;
  const message = `The app's Durable Object is at its limit of ${sizeText(use.limit("object_bytes"))}. \`object_storage\` in GET …/stats shows what fills it.`;
  throw new ServiceError("BacklogFull", message);
}

/** Half of the backlog's room is always left to live events. */
export function hasRoomForReplay({ schedule, use }: Needs): boolean {
  return schedule.openTotal <= MAX_OPEN_DELIVERIES / 2 && use.used("backlog_bytes") <= use.limit("backlog_bytes") / 2;
}
