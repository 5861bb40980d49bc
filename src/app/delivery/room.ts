/** How much of the object's 10 GB the backlog may use. Idempotency records have a budget of their own. */
import { ServiceError } from "../../model/errors.ts";
import { MAX_BACKLOG_BYTES, MAX_OPEN_DELIVERIES } from "../../model/limits.ts";
import { idempotencyBytes } from "../intake/idempotency.ts";
import type { Backlog } from "./backlog.ts";

export function backlogBytes({ storage }: Backlog, storedBytes = storage.bytes): number {
  return Math.max(0, storedBytes - idempotencyBytes(storage));
}

/** Throws unless the backlog has room for this many more deliveries, and bytes of events. */
export function refuseIfFull(backlog: Backlog, deliveries: number, bytes: number): void {
  const crowded = backlog.schedule.openTotal + deliveries > MAX_OPEN_DELIVERIES;
  if (!crowded && backlogBytes(backlog, backlog.storage.recentBytes) + bytes < MAX_BACKLOG_BYTES) return;
  const limit = crowded ? "1,000,000 open deliveries" : "5 GB";
  const message = `The app's backlog is at its limit of ${limit}. Mend or remove the failing handler, then try again.`;
  throw new ServiceError("BacklogFull", message);
}

/** Half of the backlog's room is always left to live traffic. What waits for a replay must not keep it waiting. */
export function hasRoomForReplay(backlog: Backlog): boolean {
  const { openTotal, awaitingReplay } = backlog.schedule;
  if (openTotal - awaitingReplay > MAX_OPEN_DELIVERIES / 2) return false;
  return backlogBytes(backlog) <= (awaitingReplay > 0 ? MAX_BACKLOG_BYTES : MAX_BACKLOG_BYTES / 2);
}
