import { ServiceError } from "../../model/errors.ts";
import { MAX_BACKLOG_BYTES, MAX_OPEN_DELIVERIES } from "../../model/limits.ts";
import type { Backlog } from "./backlog.ts";

/** Throws unless the backlog has room for this many more deliveries, and characters of events. */
export function refuseIfFull(backlog: Backlog, deliveries: number, length: number): void {
  const openDeliveries = backlog.schedule.openTotal + deliveries;
  const bytes = backlog.storage.bytes + length;
  const crowded = openDeliveries > MAX_OPEN_DELIVERIES;
  if (!crowded && bytes < MAX_BACKLOG_BYTES) return;
  const limit = crowded ? "1,000,000 open deliveries" : "5 GB";
  const message = `The app's backlog is at its limit of ${limit}. Mend or remove the failing handler, then try again.`;
  throw new ServiceError("BacklogFull", message);
}
