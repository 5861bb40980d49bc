import type { EventFilter } from "../../model/admin/list-filter.ts";
import type { EventAttempt, StoredEvent } from "../../model/delivery/stored-event.ts";
import { waitAtMost } from "../../platform/timers.ts";
import type { ArchiveAddress } from "../../store/archives.ts";
import { type EventPage, findEvents } from "../../store/find-events.ts";
import type { People } from "../../store/match-events.ts";
import { readEvents } from "../../store/read-events.ts";
import { toSearch } from "../../store/search.ts";
import type { AppInstance } from "../instance.ts";
import { peopleOf } from "../people/lookup.ts";
import { addressOf, archivesOf } from "./placement.ts";
import { catchUp } from "./write.ts";

const CATCH_UP_MS = 1000;

/** What it takes to read an app's events from D1. */
export interface ReadingGuide {
  address: ArchiveAddress;
  /** The keys of the handlers that are disabled. */
  paused: string[];
}

function pausedKeys({ state }: AppInstance): string[] {
  return state.config.current.handlers.filter(({ enabled }) => !enabled).map(({ key }) => key);
}

export function guideTo(instance: AppInstance): ReadingGuide {
  return { paused: pausedKeys(instance), address: addressOf(instance) };
}

/** Writes what is waiting to D1 first, so that a list shows what has just happened. */
export async function prepareListing(
  instance: AppInstance,
  filter: EventFilter = {},
): Promise<ReadingGuide & { people?: People }> {
  if (instance.backlog.unarchived.waitingSince !== undefined) {
    // A list that is a moment behind is still right; the alarm logs and repeats a failed write.
    await waitAtMost(
      CATCH_UP_MS,
      instance.archiveLock(() => catchUp(instance)).catch(() => {}),
    );
  }
  return { ...guideTo(instance), people: peopleOf(instance, filter) };
}

/** The part of an event that has not left the object. */
export function peekEvent(
  instance: AppInstance,
  seq: number,
): ReadingGuide & { event?: StoredEvent; attempts: EventAttempt[] } {
  const { held, unarchived } = instance.backlog;
  return { ...guideTo(instance), event: held.find(seq), attempts: unarchived.attemptsOf(seq) };
}

/** An event that the object has let go. Call with `archiveLock` held. */
export async function readArchivedEvent(instance: AppInstance, seq: number): Promise<StoredEvent | undefined> {
  return (await readEvents(archivesOf(instance).at(seq), [seq]))[0];
}

/** A page of the events in D1 that match a filter, within inclusive bounds on `seq`. Call with `archiveLock` held. */
export async function findArchivedEvents(
  instance: AppInstance,
  filter: EventFilter,
  range: { first: number; last: number; limit: number },
): Promise<EventPage> {
  const search = toSearch(filter, pausedKeys(instance), peopleOf(instance, filter));
  if (!search) return { events: [], next: null };
  return findEvents(archivesOf(instance), { ...search, ...range, first: Math.max(search.first ?? 0, range.first) });
}
