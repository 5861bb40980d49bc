/** Takes an erasure from its request to its end, one bounded step a call. Call with `archiveLock` held. */
import pLimit from "p-limit";
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import { foldAddress, pastedAddress } from "../../model/people/addresses.ts";
import { identityIdIn, type People } from "../../model/people/names.ts";
import { log } from "../../platform/log.ts";
import { type EventPage, findEvents } from "../../store/find-events.ts";
import { eraseDecisions, writeErased, writeSubjects } from "../../store/people/erase.ts";
import { NoRoomError } from "../archive/databases/moves.ts";
import { archivesOf } from "../archive/placement.ts";
import { catchUp } from "../archive/write.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";
import { addOwnAddresses, forgetDecisionAddresses } from "./decision-addresses.ts";
import { eraseHeldDecisions, readDecisionAddresses } from "./decisions.ts";
import { eraseEvents } from "./erase-events.ts";
import {
  awaitEvent,
  clearAwaited,
  completeErasure,
  countAwaited,
  type Erasure,
  erasedAddressKey,
  isSuperseded,
  type Progress,
  refuseErasure,
  rememberErasedAddresses,
  saveErasure,
  type Walk,
} from "./erasures.ts";
import { indexEvents, setUnindexedThrough, unindexedThrough } from "./indexing.ts";
import { dropOwners } from "./links.ts";
import { personOf, usersBehind } from "./lookup.ts";
import { unarchivedEvents } from "./unarchived-events.ts";

const STEP_EVENTS = 100;
const INDEX_STEP_EVENTS = 500;
/** A waiting erasure is woken by its events' end. It also looks this often, for a deadline that has been moved. */
const RECHECK_MS = 3_600_000;
/** While no database has room, the end of a delivery is not written, and so wakes no erasure. */
const RECHECK_WITHOUT_ROOM_MS = 60_000;
const ERASED = "[erased]";

/** Indexes the events that earlier releases wrote: once, when an erasure first needs it. False if none is left. */
async function indexOlderEvents(instance: AppInstance): Promise<boolean> {
  const last = unindexedThrough(instance);
  if (last === 0) return false;
  const archives = archivesOf(instance);
  const { events, next } = await findEvents(archives, { last, descending: true, limit: INDEX_STEP_EVENTS });
  const indexed = instance.write(({ storage }) => indexEvents(storage, events, Date.now()));
  const named = indexed.filter(({ subjectId }, index) => subjectId !== events[index]?.subjectId);
  for (const [archive, part] of archives.group(named)) await writeSubjects(archive, part);
  setUnindexedThrough(instance.state.storage, next ?? 0);
  return true;
}

/** Indexes one page of the events that wait in the object for room in D1. False if none is left. */
function indexUnarchivedEvents(instance: AppInstance, erasure: Erasure): boolean {
  const { progress } = erasure;
  const indexedSeq = Math.max(progress.indexedSeq ?? 0, instance.backlog.unarchived.archivedSeq);
  if (indexedSeq >= progress.newestSeq) return false;
  instance.transact((backlog, now) => {
    const { events, next } = unarchivedEvents(backlog, indexedSeq + 1);
    indexEvents(backlog.storage, events, now);
    progress.indexedSeq = next === null ? progress.newestSeq : next - 1;
    saveErasure(backlog.storage, erasure, now);
  });
  return true;
}

/** Writes waiting events to D1. False if there are more to write; true also if no database has room for them. */
async function archiveWhatFits(instance: AppInstance, { newestSeq }: Progress): Promise<boolean> {
  if (instance.backlog.unarchived.archivedSeq >= newestSeq) return true;
  try {
    return await catchUp(instance);
  } catch (error) {
    if (error instanceof NoRoomError) return true;
    throw error;
  }
}

function countNames({ subjects, addresses }: People): number {
  return subjects.length + addresses.length;
}

function eraseReplayFilters({ replays }: Backlog, { actors, addresses }: People): void {
  for (const [id, replay] of replays.entries()) {
    const { user_id, person, email } = replay.filter;
    const erased = {
      ...(user_id !== undefined && actors.includes(user_id) && { user_id: ERASED }),
      ...(person !== undefined && actors.includes(person) && { person: ERASED }),
      ...(email !== undefined && addresses.includes(foldAddress(pastedAddress(email))) && { email: ERASED }),
    };
    if (Object.keys(erased).length > 0) replays.set(id, { ...replay, filter: { ...replay.filter, ...erased } });
  }
}

/** Stores what the person's decisions say of their addresses, before those decisions go. */
async function learnAddresses(instance: AppInstance, { throughSeq, progress: { userId } }: Erasure): Promise<People> {
  const found = await readDecisionAddresses(instance, userId);
  instance.write(({ storage }) => addOwnAddresses(storage, userId, found, Date.now()));
  const person = personOf(instance.state.storage, userId);
  const keys = await Promise.all([...new Set(person.addresses.map(foldAddress))].map(erasedAddressKey));
  instance.write(({ storage }) => rememberErasedAddresses(storage, keys, throughSeq, Date.now()));
  return person;
}

async function decisionsStep(instance: AppInstance, erasure: Erasure): Promise<void> {
  const { key, progress } = erasure;
  const person = await learnAddresses(instance, erasure);
  const steps = await pLimit(REQUESTS_PER_INVOCATION).map(archivesOf(instance).all, (archive) =>
    eraseDecisions(archive, person),
  );
  progress.decisions += steps.reduce((total, { erased }) => total + erased, eraseHeldDecisions(instance, person));
  if (!steps.some(({ more }) => more)) {
    progress.walk = { nextSeq: 0, names: countNames(person), awaited: 0, deadline: Number.MAX_SAFE_INTEGER };
  }
  instance.transact((backlog, now) => {
    eraseReplayFilters(backlog, person);
    clearAwaited(backlog.storage, key);
    saveErasure(backlog.storage, erasure, now);
  });
}

function complete({ storage, config }: Backlog, { key, progress }: Erasure, person: People): void {
  dropOwners(storage, [...person.actors, ...person.subjects.filter((name) => identityIdIn(name) !== undefined)]);
  forgetDecisionAddresses(storage, person);
  completeErasure(storage, key);
  const fields = { app: config.current.id, events: progress.events, decisions: progress.decisions };
  storage.afterCommit(() => log("erasure_completed", fields));
}

/** The next page of a person's events: first those in D1, then those that wait in the object for room there. */
async function nextEvents(
  instance: AppInstance,
  { newestSeq }: Progress,
  walk: Walk,
  person: People,
): Promise<EventPage> {
  const { archivedSeq } = instance.backlog.unarchived;
  if (walk.nextSeq <= archivedSeq) {
    const search = { people: person, first: walk.nextSeq, last: archivedSeq, limit: STEP_EVENTS };
    const { events, next } = await findEvents(archivesOf(instance), search);
    const ends = next === null || next > archivedSeq;
    return { events, next: ends ? (archivedSeq < newestSeq ? archivedSeq + 1 : null) : next };
  }
  const { events, next } = unarchivedEvents(instance.backlog, walk.nextSeq);
  const named = instance.write(({ storage }) => indexEvents(storage, events, Date.now()));
  const isTheirs = ({ subjectId, actorId }: StoredEvent): boolean =>
    person.subjects.includes(subjectId ?? "") || person.actors.includes(actorId ?? "");
  return { events: named.filter(isTheirs), next: next !== null && next <= newestSeq ? next : null };
}

async function walkStep(instance: AppInstance, erasure: Erasure, walk: Walk): Promise<void> {
  const { key, progress } = erasure;
  const person = personOf(instance.state.storage, progress.userId);
  const { events, next } = await nextEvents(instance, progress, walk, person);
  const { awaited, rewritten } = await eraseEvents(instance, person, events, progress.requestedAt);
  for (const [archive, erased] of archivesOf(instance).group(rewritten)) await writeErased(archive, erased);
  progress.events += events.length - awaited.length;
  walk.awaited += awaited.length;
  walk.deadline = Math.min(walk.deadline, ...awaited.flatMap(({ deadline }) => deadline ?? []));

  instance.transact((backlog, now) => {
    const { storage, unarchived } = backlog;
    if (isSuperseded(storage, erasure)) return;
    for (const { seq } of awaited) awaitEvent(storage, key, seq);
    if (next !== null) {
      walk.nextSeq = next;
      return saveErasure(storage, erasure, now);
    }
    progress.walk = undefined;
    const outdated =
      countNames(personOf(storage, progress.userId)) !== walk.names || countAwaited(storage, key) < walk.awaited;
    if (outdated) return saveErasure(storage, erasure, now);
    const recheckMs = unarchived.archivedSeq < progress.newestSeq ? RECHECK_WITHOUT_ROOM_MS : RECHECK_MS;
    if (walk.awaited > 0) return saveErasure(storage, erasure, Math.min(walk.deadline, now + recheckMs));
    complete(backlog, erasure, person);
  });
}

/** It covers all that was accepted before the latest request, and what reaches D1 before its last walk. */
export async function erasureStep(instance: AppInstance, erasure: Erasure): Promise<void> {
  const { key, progress } = erasure;
  if (!(await archiveWhatFits(instance, progress))) return;
  if ((await indexOlderEvents(instance)) || indexUnarchivedEvents(instance, erasure)) return;
  if (progress.walk) return walkStep(instance, erasure, progress.walk);
  // The request checks this too, but the index may have been behind then.
  if (usersBehind(instance.state.storage, progress.userId).length === 0) return decisionsStep(instance, erasure);
  instance.write(({ storage }) => refuseErasure(storage, key));
}
