/** Takes an erasure from its request to its end, one bounded step at a time. */

import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { NEVER } from "../../model/limits.ts";
import { foldAddress } from "../../model/people/addresses.ts";
import type { People } from "../../model/people/names.ts";
import { log } from "../../platform/log.ts";
import type { EventPage } from "../../store/find-events.ts";
import { type Archive, type ArchiveSession, NoRoomError } from "../archive/index.ts";
import { type Job, type Owner, type StepResult, type Tx, takePage } from "../core/index.ts";
import { weightOf } from "../events/index.ts";
import type { AddressIndex } from "./address-index.ts";
import { addOwnAddresses, forgetDecisionAddresses } from "./decision-addresses.ts";
import { readDecisionAddresses } from "./decisions.ts";
import { type EraseEventsNeeds, eraseEvents } from "./erase-events.ts";
import { type Erasure, type ErasureProgress, type Erasures, type ErasureWalk, erasedAddressKey } from "./erasures.ts";
import type { HeldDecisions } from "./held-decisions.ts";
import type { Indexer } from "./indexer.ts";
import { personOf, usersBehind } from "./lookup.ts";

const STEP_EVENTS = 25;
const UNARCHIVED_PAGE = { count: 50, weight: { of: weightOf, most: 500_000 } };
/** A waiting erasure is woken when its events finish. It also looks this often, for a deadline that has been moved. */
const RECHECK_MS = 3_600_000;
/** While no database has room, the end of a delivery is not written, and so wakes no erasure. */
const RECHECK_WITHOUT_ROOM_MS = 60_000;

interface Needs extends EraseEventsNeeds {
  index: AddressIndex;
  indexer: Indexer;
  decisions: HeldDecisions;
  erasures: Erasures;
  archive: Pick<Archive, "step">;
  /** Every module that stores something in the object. */
  owners: readonly Owner[];
}

/** One page of the events that D1 does not have yet. While no database has room, an erasure works on them in the object. */
function unarchivedEvents({ held, unarchived }: Needs, firstSeq: number): EventPage {
  const { items, next } = takePage(held.statesAfter(Math.max(firstSeq - 1, unarchived.archivedSeq)), UNARCHIVED_PAGE);
  return { events: held.read(items.map(({ seq }) => seq)), next: next?.seq ?? null };
}

/** Indexes one page of the events that wait in the object for room in D1. False if none was left. */
function indexUnarchivedEvents(needs: Needs, erasure: Erasure): boolean {
  const { storage, unarchived, indexer, erasures } = needs;
  const { progress } = erasure;
  const indexedSeq = Math.max(progress.indexedSeq ?? 0, unarchived.archivedSeq);
  if (indexedSeq >= progress.newestSeq) return false;
  storage.write((tx) => {
    const { events, next } = unarchivedEvents(needs, indexedSeq + 1);
    indexer.indexEvents(tx, events);
    progress.indexedSeq = next === null ? progress.newestSeq : next - 1;
    erasures.save(tx, erasure);
  });
  return true;
}

/** Writes one batch of the events that the erasure covers to D1. False if none was left, or no database has room. */
async function archiveWhatFits(
  session: ArchiveSession,
  { unarchived }: Needs,
  { newestSeq }: ErasureProgress,
): Promise<boolean> {
  if (unarchived.archivedSeq >= newestSeq) return false;
  try {
    return (await session.writeStep()) === "more";
  } catch (error) {
    if (error instanceof NoRoomError) return false;
    throw error;
  }
}

function countNames({ subjects, addresses }: People): number {
  return subjects.length + addresses.length;
}

/** Stores what the person's decisions say of their addresses, before those decisions go. */
async function learnAddresses(
  session: ArchiveSession,
  needs: Needs,
  { throughSeq, progress: { userId } }: Erasure,
): Promise<People> {
  const { storage, index, erasures } = needs;
  const found = await readDecisionAddresses(session, needs, userId);
  storage.write((tx) => addOwnAddresses(tx, index, userId, found));
  const person = personOf(index, userId);
  const keys = await Promise.all([...new Set(person.addresses.map(foldAddress))].map(erasedAddressKey));
  storage.write((tx) => erasures.rememberAddresses(tx, keys, throughSeq));
  return person;
}

async function decisionsStep(session: ArchiveSession, needs: Needs, erasure: Erasure): Promise<void> {
  const { storage, decisions, erasures } = needs;
  const { key, progress } = erasure;
  const person = await learnAddresses(session, needs, erasure);
  const { erased, more } = await session.eraseDecisions(person);
  progress.decisions += erased + (await decisions.erase(person));
  if (!more) progress.walk = { nextSeq: 0, names: countNames(person), awaited: 0, deadline: Number.MAX_SAFE_INTEGER };
  storage.write((tx) => {
    erasures.clearAwaited(tx, key);
    erasures.save(tx, erasure);
  });
}

function complete(
  tx: Tx,
  { config, index, erasures, owners }: Needs,
  { key, progress }: Erasure,
  person: People,
): void {
  for (const { owns } of owners) if (typeof owns.personalData === "function") owns.personalData(tx, person);
  forgetDecisionAddresses(tx, index, person);
  erasures.complete(tx, key);
  const fields = { app: config.current.id, events: progress.events, decisions: progress.decisions };
  tx.afterCommit(() => log("erasure_completed", fields));
}

/** The next page of a person's events: first those in D1, then those that wait in the object for room there. */
async function nextEvents(
  session: ArchiveSession,
  needs: Needs,
  { newestSeq }: ErasureProgress,
  walk: ErasureWalk,
  person: People,
): Promise<EventPage> {
  const { archivedSeq } = needs.unarchived;
  if (walk.nextSeq <= archivedSeq) {
    const { events, next } = await session.findEvents({
      people: person,
      first: walk.nextSeq,
      last: archivedSeq,
      limit: STEP_EVENTS,
    });
    if (next !== null && next <= archivedSeq) return { events, next };
    return { events, next: archivedSeq < newestSeq ? archivedSeq + 1 : null };
  }
  const { events, next } = unarchivedEvents(needs, walk.nextSeq);
  const named = needs.storage.write((tx) => needs.indexer.indexEvents(tx, events));
  const isTheirs = ({ subjectId, actorId }: StoredEvent): boolean =>
    person.subjects.includes(subjectId ?? "") || person.actors.includes(actorId ?? "");
  return { events: named.filter(isTheirs), next: next !== null && next <= newestSeq ? next : null };
}

async function walkStep(session: ArchiveSession, needs: Needs, erasure: Erasure, walk: ErasureWalk): Promise<void> {
  const { storage, unarchived, index, erasures } = needs;
  const { key, progress } = erasure;
  const person = personOf(index, progress.userId);
  const { events, next } = await nextEvents(session, needs, progress, walk, person);
  const { awaited, rewritten } = await eraseEvents(needs, person, events, progress.requestedAt);
  await session.writeErased(rewritten);
  progress.events += events.length - awaited.length;
  walk.awaited += awaited.length;
  walk.deadline = Math.min(walk.deadline, ...awaited.flatMap(({ deadline }) => deadline ?? []));

  storage.write((tx) => {
    if (erasures.isSuperseded(erasure)) return;
    for (const { seq } of awaited) erasures.awaitEvent(tx, key, seq);
    if (next !== null) {
      walk.nextSeq = next;
      return erasures.save(tx, erasure);
    }

    progress.walk = undefined;
    const hasNewNames = countNames(personOf(index, progress.userId)) !== walk.names;
    if (hasNewNames || erasures.countAwaited(key) < walk.awaited) return erasures.save(tx, erasure);
    const recheckMs = unarchived.archivedSeq < progress.newestSeq ? RECHECK_WITHOUT_ROOM_MS : RECHECK_MS;
    if (walk.awaited > 0) return erasures.save(tx, erasure, Math.min(walk.deadline, tx.now + recheckMs));
    complete(tx, needs, erasure, person);
  });
}

/** An erasure covers all that was accepted before its latest request, and what reaches D1 before its last walk. */
async function erasureStep(session: ArchiveSession, needs: Needs, erasure: Erasure): Promise<void> {
  const { storage, index, indexer, erasures } = needs;
  const { key, progress } = erasure;
  if (await archiveWhatFits(session, needs, progress)) return;
  if ((await indexer.indexOlderEvents(session)) || indexUnarchivedEvents(needs, erasure)) return;
  if (progress.walk) return walkStep(session, needs, erasure, progress.walk);
  // The request checks this too, but the index may have been behind then.
  if (usersBehind(index, progress.userId).length === 0) return decisionsStep(session, needs, erasure);
  storage.write((tx) => erasures.refuse(tx, key));
}

export function erasureJobs(needs: Needs): Job[] {
  const { erasures, archive } = needs;
  const dueAt = erasures.next()?.dueAt;
  if (dueAt === undefined) return [];
  const step = async (session: ArchiveSession): Promise<StepResult> => {
    // Read again, because the erasure may have been asked for again while this step waited for the lock.
    const erasure = erasures.next();
    if (erasure) await erasureStep(session, needs, erasure);
    return (erasures.next()?.dueAt ?? NEVER) <= Date.now() ? "more" : "done";
  };
  return [{ name: "erasure", dueAt, step: () => archive.step(step) }];
}
