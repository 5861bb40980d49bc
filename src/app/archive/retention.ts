/** Purges old events and decisions from D1, one bounded step a call. Call these with `archiveLock` held. */
import { type EventState, isOwed } from "../../model/delivery/stored-event.ts";
import { DAY_MS } from "../../model/limits.ts";
import { MAX_SEQ, rangeAround, type SeqRange } from "../../store/keys.ts";
import { purgeDecisions } from "../../store/people/decisions.ts";
import { oldestEvents, PURGE_STEP_EVENTS, purgeEvents } from "../../store/purge-events.ts";
import type { AppInstance } from "../instance.ts";
import { noteSize } from "./databases/sizes.ts";
import { editSegment, type Part, type PlacedSegment } from "./placement.ts";

export function keptSince({ state }: AppInstance): number {
  return Date.now() - state.config.current.settings.retention_days * DAY_MS;
}

export function isFinished({ deliveries }: EventState): boolean {
  return !deliveries.some(isOwed);
}

/** Where a purge looks next. It passes a backlog that is older than retention once, not at each visit of the cron. */
export function unpurged({ released, heldThrough = -1 }: PlacedSegment): SeqRange {
  return released ?? { first: heldThrough + 1, last: MAX_SEQ };
}

/** Lets go of the finished ones among events that D1 now has, unless they have changed since. Call in `transact`. */
export function releaseFinished(instance: AppInstance, segment: PlacedSegment, events: readonly EventState[]): void {
  const { backlog } = instance;
  const leased = backlog.leasedSeqs();
  const finished = events.filter((event) => isFinished(event) && !leased.has(event.seq));
  backlog.held.release(finished);
  const passed = finished.map(({ seq }) => seq).filter((seq) => seq <= (segment.heldThrough ?? -1));
  if (passed.length === 0) return;
  editSegment(instance, segment.id, (stored) => {
    stored.released = rangeAround(passed, stored.released);
  });
}

/** True if there is more to purge. */
export async function purgeStep(instance: AppInstance, { segment, archive }: Part): Promise<boolean> {
  const oldest = await oldestEvents(archive, unpurged(segment));
  const cutoff = keptSince(instance);
  const expired = oldest.filter(({ acceptedAt }) => acceptedAt < cutoff);
  // The object holds an event for as long as anything is owed for it.
  const held = instance.backlog.held.states(expired.map(({ seq }) => seq));
  const free = expired.filter(({ seq }) => !held.has(seq));
  await purgeEvents(archive, free);
  const lastSeq = expired.at(-1)?.seq ?? 0;
  const more = expired.length === PURGE_STEP_EVENTS;
  const young = oldest[expired.length];
  editSegment(instance, segment.id, (stored) => {
    const { released } = stored;
    if (!released && held.size > 0) stored.heldThrough = lastSeq;
    // Retention has been lengthened since the purge first came by.
    if (released && young) stored.heldThrough = young.seq - 1;
    stored.released = released && more ? { ...released, first: lastSeq + 1 } : undefined;
  });
  const decisions = await purgeDecisions(archive, cutoff);
  noteSize(instance, archive.db);
  return more || decisions.more || segment.released !== undefined;
}
