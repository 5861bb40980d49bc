/** Learns who events are about as they go to D1, which keeps that work out of `after()`. */
import { type EventState, FLAGS, isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { type JsonObject, parseJson } from "../../model/json/json.ts";
import { type Link, mentionsIn } from "../../model/people/mentions.ts";
import type { AppInstance } from "../instance.ts";
import { Records, type Storage } from "../storage/storage.ts";
import { wakeErasures } from "./erasures.ts";
import { addLinks } from "./links.ts";

/** Under `last`, the `seq` up to which events went to D1 before there was an index, and are not in it yet. */
export function unindexed(storage: Storage): Records<number> {
  return new Records(storage, "unindexed");
}

/** Adds the events' links to the index. Gives the events, with a subject for those that name no user. */
export function indexEvents(storage: Storage, events: readonly StoredEvent[], now: number): StoredEvent[] {
  const links = new Map<string, Link>();
  const named = events.map((event) => {
    if (event.flags & FLAGS.erased) return event;
    const mentions = mentionsIn(parseJson(event.payload) as JsonObject, parseJson(event.context) as JsonObject);
    for (const link of mentions.links) links.set(link.join("\n"), link);
    return event.subjectId === null ? { ...event, subjectId: mentions.subject } : event;
  });
  addLinks(storage, [...links.values()], now);
  return named;
}

/** Notes where the index starts, unless that is known. */
export function markIndexStart(instance: AppInstance): void {
  const marks = unindexed(instance.state.storage);
  if (marks.get("last") === undefined) marks.set("last", instance.backlog.unarchived.archivedSeq);
}

/** Call with a batch that is about to go to D1. Gives its new events as they are to be written. */
export function notePeople(
  instance: AppInstance,
  { added, changed }: { added: readonly StoredEvent[]; changed: readonly EventState[] },
): StoredEvent[] {
  const now = Date.now();
  const finished = changed.filter(({ deliveries }) => !deliveries.some(isOwed)).map(({ seq }) => seq);
  if (wakeErasures(instance.state.storage, finished, now)) instance.alarm.ringBy(now);
  if (added.length === 0) return [];
  markIndexStart(instance);
  return instance.write(({ storage }) => indexEvents(storage, added, now));
}
