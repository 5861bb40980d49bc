/** Purges old events and decisions from D1, and releases the held events that D1 has taken over. */

import { type EventState, isOwed } from "../../model/delivery/stored-event.ts";
import { MAX_SEQ, rangeAround, type SeqRange } from "../../store/keys.ts";
import { purgeDecisions } from "../../store/people/decisions.ts";
import { oldestEvents, PURGE_STEP_EVENTS, purgeEvents, purgeOrphanedAttempts } from "../../store/purge-events.ts";
import type { Tx } from "../core/index.ts";
import type { SegmentState } from "./placement.ts";
import type { ArchiveNeeds, OpenSegment, Session } from "./session.ts";

export function isFinished({ deliveries }: EventState): boolean {
  return !deliveries.some(isOwed);
}

/** Where a purge looks next. It passes a backlog that is older than retention once, not at each run of the cron. */
export function unpurgedRange({ released, heldThrough = -1 }: SegmentState): SeqRange {
  return released ?? { first: heldThrough + 1, last: MAX_SEQ };
}

/** Call with events that D1 now has. The finished ones leave the object, unless they have changed since. */
export function releaseFinished(
  tx: Tx,
  { held, states, placement }: Pick<ArchiveNeeds, "held" | "states" | "placement">,
  { id, heldThrough = -1 }: SegmentState,
  events: readonly EventState[],
): void {
  const leased = states.leasedSeqs();
  const finished = events.filter((event) => isFinished(event) && !leased.has(event.seq));
  held.release(tx, finished);

  const passedByPurge = finished.map(({ seq }) => seq).filter((seq) => seq <= heldThrough);
  if (passedByPurge.length === 0) return;
  placement.editSegment(tx, id, (stored) => {
    stored.released = rangeAround(passedByPurge, stored.released);
  });
}

export async function purgeStep({ needs }: Session, segment: OpenSegment): Promise<"more" | "done"> {
  const { storage, config, held, placement, sizes } = needs;
  const oldest = await oldestEvents(segment, unpurgedRange(segment.state));
  const { keptSince } = config;
  const expired = oldest.filter(({ acceptedAt }) => acceptedAt < keptSince);
  // The object holds an event for as long as anything is owed for it, and such an event stays.
  const staying = held.states(expired.map(({ seq }) => seq));
  await purgeEvents(
    segment,
    expired.filter(({ seq }) => !staying.has(seq)),
  );

  const lastSeq = expired.at(-1)?.seq ?? 0;
  const more = expired.length === PURGE_STEP_EVENTS;
  const young = oldest[expired.length];
  storage.write((tx) =>
    placement.editSegment(tx, segment.state.id, (stored) => {
      const { released } = stored;
      if (!released && staying.size > 0) stored.heldThrough = lastSeq;
      // Retention has been lengthened since the purge first came by.
      if (released && young) stored.heldThrough = young.seq - 1;
      stored.released = released && more ? { ...released, first: lastSeq + 1 } : undefined;
    }),
  );

  const decisions = await purgeDecisions(segment, keptSince);
  storage.write((tx) => sizes.record(tx, segment.db));
  return more || decisions.more || segment.state.released !== undefined ? "more" : "done";
}

/** One step of purging a deleted app from a database. After the last database, the app leaves the list of apps. */
export async function purgeDeletedStep(session: Session, number: number, database: string): Promise<"more" | "done"> {
  const { storage, deletedApps, appList } = session.needs;
  const segment = session.openDeleted(number, database);
  const events = await oldestEvents(segment);
  await purgeEvents(segment, events);
  if (events.length > 0 || (await purgeDecisions(segment, Number.POSITIVE_INFINITY)).left) return "more";
  await purgeOrphanedAttempts(segment);

  if (deletedApps.databasesOf(number).every((name) => name === database)) await appList.forgetApp(number);
  storage.write((tx) => deletedApps.markCleared(tx, number, database));
  return "done";
}
