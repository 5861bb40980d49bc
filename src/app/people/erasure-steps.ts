/** Takes an erasure from its request to its end, one bounded step a call. Call with `archiveLock` held. */
import pLimit from "p-limit";
import { REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import { foldAddress, identityIdIn, type People } from "../../model/people/names.ts";
import { log } from "../../platform/log.ts";
import { findEvents } from "../../store/find-events.ts";
import { eraseDecisions, writeSubjects } from "../../store/people/erase.ts";
import { archivesOf } from "../archive/placement.ts";
import { catchUp } from "../archive/write.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";
import { eraseHeldDecisions } from "./decisions.ts";
import { eraseEvents } from "./erase-events.ts";
import {
  awaitEvent,
  clearAwaited,
  completeErasure,
  countAwaited,
  type Erasure,
  saveErasure,
  type Walk,
} from "./erasures.ts";
import { indexEvents, markIndexStart, unindexed } from "./indexing.ts";
import { dropOwners } from "./links.ts";
import { personOf } from "./lookup.ts";

const STEP_EVENTS = 100;
const INDEX_STEP_EVENTS = 500;
/** A waiting erasure is woken by its events' end. It also looks this often, for a deadline that has been moved. */
const RECHECK_MS = 3_600_000;
const ERASED = "[erased]";

/** Indexes the events from before there was an index: once, when an erasure first needs it. False if none is left. */
async function indexOlderEvents(instance: AppInstance): Promise<boolean> {
  markIndexStart(instance);
  const last = unindexed(instance.state.storage).get("last") ?? 0;
  if (last === 0) return false;
  const archives = archivesOf(instance);
  const { events, next } = await findEvents(archives, { last, descending: true, limit: INDEX_STEP_EVENTS });
  const indexed = instance.write(({ storage }) => indexEvents(storage, events, Date.now()));
  const named = indexed.filter(({ subjectId }, index) => subjectId !== events[index]?.subjectId);
  for (const [archive, part] of archives.group(named)) await writeSubjects(archive, part);
  unindexed(instance.state.storage).set("last", next ?? 0);
  return true;
}

function eraseReplayFilters({ replays }: Backlog, { actors, addresses }: People): void {
  for (const [id, replay] of replays.entries()) {
    const { user_id, person, email } = replay.filter;
    const erased = {
      ...(user_id !== undefined && actors.includes(user_id) && { user_id: ERASED }),
      ...(person !== undefined && actors.includes(person) && { person: ERASED }),
      ...(email !== undefined && addresses.includes(foldAddress(email)) && { email: ERASED }),
    };
    if (Object.keys(erased).length > 0) replays.set(id, { ...replay, filter: { ...replay.filter, ...erased } });
  }
}

async function decisionsStep(instance: AppInstance, { key, progress }: Erasure, person: People): Promise<void> {
  const steps = await pLimit(REQUESTS_PER_INVOCATION).map(archivesOf(instance).all, (archive) =>
    eraseDecisions(archive, person),
  );
  progress.decisions += steps.reduce((total, { erased }) => total + erased, eraseHeldDecisions(instance, person));
  if (!steps.some(({ more }) => more)) {
    progress.walk = { nextSeq: 0, names: person.subjects.length, awaited: 0, deadline: Number.MAX_SAFE_INTEGER };
  }
  instance.transact((backlog, now) => {
    eraseReplayFilters(backlog, person);
    clearAwaited(backlog.storage, key);
    saveErasure(backlog.storage, { key, progress }, now);
  });
}

function complete({ storage, config }: Backlog, { key, progress }: Erasure, person: People): void {
  dropOwners(storage, [...person.actors, ...person.subjects.filter((name) => identityIdIn(name) !== undefined)]);
  completeErasure(storage, key);
  const fields = { app: config.current.id, events: progress.events, decisions: progress.decisions };
  storage.afterCommit(() => log("erasure_completed", fields));
}

async function walkStep(instance: AppInstance, erasure: Erasure, walk: Walk, person: People): Promise<void> {
  const { key, progress } = erasure;
  const search = { people: person, first: walk.nextSeq, limit: STEP_EVENTS };
  const { events, next } = await findEvents(archivesOf(instance), search);
  const awaited = await eraseEvents(instance, person, events, progress.requestedAt);
  progress.events += events.length - awaited.length;
  walk.awaited += awaited.length;
  walk.deadline = Math.min(walk.deadline, ...awaited.flatMap(({ deadline }) => deadline ?? []));

  instance.transact((backlog, now) => {
    const { storage } = backlog;
    for (const { seq } of awaited) awaitEvent(storage, key, seq);
    if (next !== null) {
      walk.nextSeq = next;
      return saveErasure(storage, erasure, now);
    }
    progress.walk = undefined;
    const outdated = person.subjects.length !== walk.names || countAwaited(storage, key) < walk.awaited;
    if (outdated) return saveErasure(storage, erasure, now);
    if (walk.awaited > 0) return saveErasure(storage, erasure, Math.min(walk.deadline, now + RECHECK_MS));
    complete(backlog, erasure, person);
  });
}

/** It covers all that reaches D1 before it completes. */
export async function erasureStep(instance: AppInstance, erasure: Erasure): Promise<void> {
  const { userId, newestSeq, walk } = erasure.progress;
  if (instance.backlog.unarchived.archivedSeq < newestSeq && !(await catchUp(instance))) return;
  if (await indexOlderEvents(instance)) return;
  const person = personOf(instance.state.storage, userId);
  await (walk ? walkStep(instance, erasure, walk, person) : decisionsStep(instance, erasure, person));
}
