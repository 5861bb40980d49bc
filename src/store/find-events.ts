/** Pages through an app's events by filter, reading only the databases that a page needs. */
import type { StoredEvent } from "../model/delivery/stored-event.ts";
import { MAX_PAGE_BYTES } from "../model/limits.ts";
import { type EventSearch, matchEvents } from "./match-events.ts";
import { readEvents } from "./read-events.ts";
import type { DatedSegment, Segments } from "./segments.ts";

/** What a listed event has beside its payload, context and deliveries. */
const ENVELOPE_BYTES = 400;
/** Enough for an app with every spare database that it may have, and well within an invocation's 1,000 queries. */
const MAX_SEGMENTS_PER_PAGE = 120;

export interface EventPage {
  events: StoredEvent[];
  /** The `seq` at which the next page starts, or `null` at the end. */
  next: number | null;
}

/** A segment's range runs on past its last event. A reader that has seen that one must not depend on it any more. */
function endsBefore({ newest, ...range }: DatedSegment, { first = 0, sinceMs = 0 }: EventSearch): boolean {
  return newest !== undefined && (newest.seq < Math.max(first, range.first, 1) || newest.acceptedAt < sinceMs);
}

export async function findEvents(segments: Segments, search: EventSearch): Promise<EventPage> {
  const { descending, limit, people } = search;
  const events: StoredEvent[] = [];
  if (people?.subjects.length === 0 && people.actors.length === 0) return { events, next: null };
  let bytes = 0;
  for (const [index, segment] of segments
    .within(search)
    .filter((it) => !endsBefore(it, search))
    .entries()) {
    const room = limit - events.length;
    if (room === 0 || index === MAX_SEGMENTS_PER_PAGE) {
      return { events, next: descending ? segment.last : segment.first };
    }
    const { matches, horizon } = await matchEvents(segment, { ...search, limit: room });
    const seqs: number[] = [];
    for (const match of matches.slice(0, room)) {
      bytes += match.bytes + ENVELOPE_BYTES;
      if (bytes > MAX_PAGE_BYTES && events.length + seqs.length > 0) break;
      seqs.push(match.seq);
    }
    const found = await readEvents(segment, seqs);
    events.push(...(descending ? found.reverse() : found));
    const next = matches[seqs.length]?.seq ?? horizon;
    if (next !== undefined) return { events, next };
  }
  return { events, next: null };
}
