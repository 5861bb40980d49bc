/** Moves events and attempts from the object to D1. */
import type { SQL } from "drizzle-orm";
import { describeError, log } from "../../platform/log.ts";
import { sleep } from "../../platform/timers.ts";
import { isAccountFullError, isFullError } from "../../store/database.ts";
import { rangeAround, type Segment, type SeqRange } from "../../store/keys.ts";
import { writeEvents } from "../../store/write-events.ts";
import { PAUSE_BETWEEN_STEPS_MS, type Tx } from "../core/index.ts";
import { ARCHIVE_DELAY_MS, type HeldEvent, type UnarchivedBatch } from "../events/index.ts";
import { leaveFullDatabase, makeRoom, nextBoundary, noRoom } from "./moves.ts";
import { checkableWrite, includeSecretsInWipe, startRepair } from "./repair.ts";
import { isFinished, releaseFinished } from "./retention.ts";
import type { OpenSegment, Session } from "./session.ts";

/** Within the 1,000 D1 queries of one invocation. */
const MAX_CATCH_UP_BATCHES = 60;
/** Of a database's limit. No batch carries a database far past the size at which it is left. */
const MAX_BATCH_SHARE = 0.02;

type Contents = Pick<UnarchivedBatch, "added" | "changed" | "attempts">;

export function inSegment<Item extends { seq: number }>({ first, last }: SeqRange, items: readonly Item[]): Item[] {
  return items.filter(({ seq }) => seq >= first && seq <= last);
}

/** An event that is written once it is finished needs no second write, so an unfinished one waits a little. */
function hasWaited(event: HeldEvent): boolean {
  return isFinished(event) || Date.now() - event.acceptedAt >= ARCHIVE_DELAY_MS;
}

/** Newest first. The database being written is always tried. */
export function reachableSegments(session: Session): OpenSegment[] {
  const { placement } = session.needs;
  return session
    .openSegments()
    .reverse()
    .filter(({ state }, age) => age === 0 || !placement.isDown(state.database));
}

async function writeSegment(session: Session, segment: OpenSegment, batch: Contents): Promise<void> {
  const own = {
    added: inSegment(segment, batch.added),
    changed: inSegment(segment, batch.changed),
    attempts: inSegment(segment, batch.attempts),
  };
  if (own.added.length + own.changed.length + own.attempts.length === 0) return;
  const { needs } = session;
  const { id, database } = segment.state;
  needs.storage.write((tx) => includeSecretsInWipe(tx, needs, id, own.added));
  const { restored } = await writeEvents(segment, own, checkableWrite(needs, database));
  needs.storage.write((tx) => {
    if (restored) startRepair(tx, session, database);
    needs.sizes.record(tx, segment.db);
  });
}

/** Gives the segments that took their share. A failure of an earlier database holds up only its own events. */
async function writeSegments(session: Session, batch: Contents): Promise<OpenSegment[]> {
  const { storage, config, sizes } = session.needs;
  const written: OpenSegment[] = [];
  for (const segment of reachableSegments(session)) {
    try {
      await writeSegment(session, segment, batch);
      written.push(segment);
    } catch (error) {
      if (written.length === 0) throw error;
      log("background_work_failed", { app: config.current.id, work: "archive", cause: describeError(error) });
      storage.write((tx) => sizes.markDown(tx, segment.state.database));
    }
  }
  return written;
}

function confirmBatch(tx: Tx, session: Session, batch: UnarchivedBatch, written: readonly OpenSegment[]): void {
  const { unarchived, placement } = session.needs;
  const events = [...batch.changed, ...batch.added];
  for (const segment of session.openSegments()) {
    if (written.some(({ state }) => state.id === segment.state.id)) continue;
    const seqs = [...inSegment(segment, events), ...inSegment(segment, batch.attempts)].map(({ seq }) => seq);
    if (seqs.length === 0) continue;
    placement.editSegment(tx, segment.state.id, (stored) => {
      stored.behind = rangeAround(seqs, stored.behind);
    });
  }

  for (const segment of written) {
    const { id, database, oldestSeq } = segment.state;
    const own = inSegment(segment, events);
    if (own.length > 0) unarchived.setLastWrite(tx, database, own.at(-1));
    if (oldestSeq === null || unarchived.archivedSeq === 0) {
      placement.editSegment(tx, id, (stored) => {
        stored.oldestSeq = inSegment(segment, batch.added)[0]?.seq ?? null;
      });
    }
    releaseFinished(tx, session.needs, segment.state, own);
  }

  const attempts = batch.attempts.map(({ seq }, index) => ({ seq, id: batch.attemptIds[index] as number }));
  const attemptIds = written.flatMap((segment) => inSegment(segment, attempts)).map(({ id }) => id);
  unarchived.confirm(tx, { ...batch, attemptIds }, reachableSegments(session));
}

async function writeBatch(session: Session, isReady: (event: HeldEvent) => boolean): Promise<"more" | "done"> {
  const { storage, unarchived, sizes, beforeWrite } = session.needs;
  const batch = unarchived.nextBatch({
    isReady,
    maxLength: MAX_BATCH_SHARE * sizes.limit,
    reachable: reachableSegments(session),
  });
  const { generation } = storage;
  const written = await writeSegments(session, { ...batch, added: storage.write((tx) => beforeWrite(tx, batch)) });
  // Memory that was loaded again meanwhile has missed the changes to this batch's events, so the batch is written again.
  if (storage.generation !== generation) return "more";
  storage.write((tx) => confirmBatch(tx, session, batch, written));
  return batch.full ? "more" : "done";
}

/** Writes one batch. With `"ready"`, it leaves out young events that are still being delivered. Throws if no database has room. */
export async function writeStep(session: Session, which: "all" | "ready"): Promise<"more" | "done"> {
  const { unarchived } = session.needs;
  if (unarchived.waitingSince === undefined) return "done";
  let refusal: unknown;
  try {
    if (await makeRoom(session)) return await writeBatch(session, which === "ready" ? hasWaited : () => true);
  } catch (error) {
    if (!isFullError(error)) throw error;
    if (await leaveFullDatabase(session, error)) return "more";
    refusal = error;
  }
  // Changes still go out, because the purge that makes room spares every event that the object has not released.
  const result = await writeBatch(session, () => false).catch((error: unknown) => {
    throw isAccountFullError(error) ? noRoom(error) : error;
  });
  if (result === "done" && unarchived.archivedSeq < unarchived.newestSeq) throw noRoom(refusal);
  return result;
}

/** True if D1 now has all that the object held when this began, but for changes in a database that is down. */
export async function catchUp(session: Session): Promise<boolean> {
  for (let batches = 0; batches < MAX_CATCH_UP_BATCHES; batches++) {
    if ((await writeStep(session, "all")) === "done") return true;
    await sleep(PAUSE_BETWEEN_STEPS_MS);
  }
  return false;
}

/**
 * Writes rows other than events, each to the database for its `seq`, and gives those that it wrote. It leaves out
 * those that come after an event that still waits for D1, and those for an earlier database that is down.
 */
export async function writeRows<Row extends { seq: number }>(
  session: Session,
  rows: readonly Row[],
  statementsFor: (segment: Segment, rows: Row[]) => SQL[],
): Promise<Row[]> {
  const { storage, sizes } = session.needs;
  if (!(await makeRoom(session))) throw noRoom();
  const { firstSeq } = nextBoundary(session.needs);
  const ready = rows.filter(({ seq }) => seq < firstSeq);
  const written: Row[] = [];

  for (const [age, segment] of reachableSegments(session).entries()) {
    const own = inSegment(segment, ready);
    if (own.length === 0) continue;
    try {
      await segment.db.batch(statementsFor(segment, own));
    } catch (error) {
      if (age === 0 && !isFullError(error)) throw error;
      if (age === 0 && !(await leaveFullDatabase(session, error))) throw noRoom(error);
      storage.write((tx) => sizes.markDown(tx, segment.db.name));
      continue;
    }
    storage.write((tx) => sizes.record(tx, segment.db));
    written.push(...own);
  }
  return written;
}
