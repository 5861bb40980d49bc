import type { ScheduledDelivery, ScheduledKind } from "./scheduled-delivery.ts";

/** Beyond this many for one handler, the oldest urgent deliveries take their ordinary place in the backlog. */
const MAX_URGENT_ROWS = 500;

/** Counts of a handler's rows in the schedule, kept so that no question needs a scan. This shape is a storage format. */
export interface RowCounts {
  rows: number;
  parked: number;
  /** Those of `parked` that wait for a replay. */
  awaitingReplay?: number;
  open: [type: string, count: number][];
  /** Spares the queries for kinds that have no rows. Release 1 did not count them. */
  kinds?: Partial<Record<ScheduledKind, number>>;
  /** The `seq` of the newest urgent rows. Kept here it costs no write, and earlier releases can still read every row. */
  urgent?: number[];
}

export type CountedRow = Pick<ScheduledDelivery, "seq" | "kind" | "openType" | "isUrgent">;

/** `change` is 1 for a row that was added, and -1 for one that was removed. */
export function countRow(counts: RowCounts, { seq, kind, openType, isUrgent }: CountedRow, change: 1 | -1): void {
  if (counts.rows === 0) Object.assign(counts, { kinds: {}, urgent: undefined });
  if (change < 0) counts.urgent &&= counts.urgent.filter((other) => other !== seq);
  else if (isUrgent) counts.urgent = [...(counts.urgent ?? []), seq].slice(-MAX_URGENT_ROWS);
  if (counts.kinds) counts.kinds[kind] = (counts.kinds[kind] ?? 0) + change;
  counts.rows += change;
  if (openType === null) return;
  const count = (counts.open.find(([type]) => type === openType)?.[1] ?? 0) + change;
  counts.open = counts.open.filter(([type]) => type !== openType);
  if (count > 0) counts.open.push([openType, count]);
}
