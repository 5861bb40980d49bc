/** Reads the events that D1 does not have yet. While no database has room, an erasure works on them in the object. */
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { weightOf } from "../delivery/held-events.ts";

const PAGE_EVENTS = 200;
/** Characters of events in one page. */
const PAGE_LENGTH = 1_000_000;

/** One page from `firstSeq` on, and the `seq` at which the next starts, or `null` at the end. */
export function unarchivedEvents(
  { held, unarchived }: Backlog,
  firstSeq: number,
): { events: StoredEvent[]; next: number | null } {
  const seqs: number[] = [];
  let length = 0;
  for (const event of held.statesAfter(Math.max(firstSeq - 1, unarchived.archivedSeq))) {
    if (seqs.length === PAGE_EVENTS || length > PAGE_LENGTH) return { events: held.read(seqs), next: event.seq };
    seqs.push(event.seq);
    length += weightOf(event);
  }
  return { events: held.read(seqs), next: null };
}
