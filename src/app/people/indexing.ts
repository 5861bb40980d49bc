/** Learns who events are about as they go to D1, which keeps that work out of `after()`. */
import { type EventState, FLAGS, isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { type JsonObject, parseJson } from "../../model/json/json.ts";
import { type Link, mentionsIn } from "../../model/people/mentions.ts";
import { isUserName } from "../../model/people/names.ts";
import type { AppInstance } from "../instance.ts";
import { Records, type Storage } from "../storage/storage.ts";
import { wakeErasures } from "./erasures.ts";
import { addLinks } from "./links.ts";

/** Both names are a storage format. Release 0.2.0 indexed no phone numbers, and folded addresses in another way. */
const UNINDEXED_THROUGH = "through";
const MARK_OF_RELEASE_2 = "last";

function marks(storage: Storage): Records<number> {
  return new Records(storage, "unindexed");
}

/** The `seq` up to which earlier releases wrote events to D1 that are not in the index yet. 0 if there are none. */
export function unindexedThrough(instance: AppInstance): number {
  const stored = marks(instance.state.storage);
  // Release 0.2.0 sets its mark whenever it writes events, so this also notices a rollback to it.
  if (stored.get(UNINDEXED_THROUGH) === undefined || stored.get(MARK_OF_RELEASE_2) !== undefined) {
    stored.set(UNINDEXED_THROUGH, instance.backlog.unarchived.archivedSeq);
    stored.delete(MARK_OF_RELEASE_2);
  }
  return stored.get(UNINDEXED_THROUGH) ?? 0;
}

export function setUnindexedThrough(storage: Storage, seq: number): void {
  marks(storage).set(UNINDEXED_THROUGH, seq);
}

/** Adds the events' links to the index. Gives the events, with a subject for those that name no user. */
export function indexEvents(storage: Storage, events: readonly StoredEvent[], now: number): StoredEvent[] {
  const links = new Map<string, Link>();
  const named = events.map((event) => {
    if (event.flags & FLAGS.erased) return event;
    const mentions = mentionsIn(parseJson(event.payload) as JsonObject, parseJson(event.context) as JsonObject);
    for (const link of mentions.links) links.set(link.join("\n"), link);
    const hasUser = event.subjectId !== null && isUserName(event.subjectId);
    return hasUser ? event : { ...event, subjectId: mentions.subject };
  });
  addLinks(storage, [...links.values()], now);
  return named;
}

/** Call with a batch that is about to go to D1. Gives its new events as they are to be written. */
export function notePeople(
  instance: AppInstance,
  { added, changed }: { added: readonly StoredEvent[]; changed: readonly EventState[] },
): StoredEvent[] {
  const now = Date.now();
  const finished = [...changed, ...added].filter(({ deliveries }) => !deliveries.some(isOwed)).map(({ seq }) => seq);
  if (wakeErasures(instance.state.storage, finished, now)) instance.alarm.ringBy(now);
  if (added.length === 0) return [];
  // The mark must be set before the first event that this release writes.
  unindexedThrough(instance);
  return instance.write(({ storage }) => indexEvents(storage, added, now));
}
