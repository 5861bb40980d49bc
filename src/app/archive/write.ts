/** Moves events and attempts from the object to D1. Call these with `archiveLock` held. */
import { describeError, log } from "../../platform/log.ts";
import { databaseLimit } from "../../store/capacity.ts";
import { isFullError } from "../../store/database.ts";
import { rangeAround } from "../../store/keys.ts";
import { writeEvents } from "../../store/write-events.ts";
import type { HeldEvent } from "../delivery/held-events.ts";
import { type AppInstance, ARCHIVE_DELAY_MS } from "../instance.ts";
import { notePeople } from "../people/indexing.ts";
import { leaveFullDatabase, makeRoom, NoRoomError } from "./databases/moves.ts";
import { markDown, noteSize } from "./databases/sizes.ts";
import { editSegment, inPart, type Part, partsOf, readPlacement } from "./placement.ts";
import { checkableWrite, startRepair } from "./repair.ts";
import { isFinished, releaseFinished } from "./retention.ts";
import { noteSealedIn } from "./secret-expiry.ts";
import type { UnarchivedBatch } from "./unarchived.ts";

const MAX_CATCH_UP_BATCHES = 10;
/** Of a database's limit. No batch carries a database far past the size at which it is left. */
const MAX_BATCH_SHARE = 0.02;

type Contents = Pick<UnarchivedBatch, "added" | "changed" | "attempts">;

/** An event that is written once it is finished needs no second write, so an unfinished one waits a little. */
function hasWaited(event: HeldEvent): boolean {
  return isFinished(event) || Date.now() - event.acceptedAt >= ARCHIVE_DELAY_MS;
}

/** The database being written is always tried. */
function reachableParts(instance: AppInstance): Part[] {
  const placement = readPlacement(instance);
  const parts = partsOf(instance, placement);
  return parts.filter((part) => part === parts.at(-1) || !placement.down.includes(part.segment.database));
}

async function writePart(instance: AppInstance, part: Part, batch: Contents): Promise<void> {
  const own = {
    added: inPart(part, batch.added),
    changed: inPart(part, batch.changed),
    attempts: inPart(part, batch.attempts),
  };
  if (own.added.length + own.changed.length + own.attempts.length === 0) return;
  const { archive, segment } = part;
  noteSealedIn(instance, segment, own.added);
  const { restored } = await writeEvents(archive, own, checkableWrite(instance, segment.database));
  if (restored) startRepair(instance, segment.database);
  noteSize(instance, archive.db);
}

/** Gives the parts that took their share. A failure of an earlier database holds up only its own events. */
async function writeParts(instance: AppInstance, batch: Contents): Promise<Part[]> {
  const [current, ...earlier] = reachableParts(instance).reverse() as [Part, ...Part[]];
  await writePart(instance, current, batch);
  const written = [current];
  for (const part of earlier) {
    try {
      await writePart(instance, part, batch);
      written.push(part);
    } catch (error) {
      log("background_work_failed", { app: instance.name, work: "archive", cause: describeError(error) });
      markDown(instance, part.segment.database);
    }
  }
  return written;
}

function noteOldest(instance: AppInstance, part: Part, { added }: Contents): void {
  editSegment(instance, part.segment.id, (segment) => {
    segment.oldestSeq = inPart(part, added)[0]?.seq ?? null;
  });
}

function confirm(instance: AppInstance, batch: UnarchivedBatch, written: readonly Part[]): void {
  instance.transact(({ unarchived }, now) => {
    const events = [...batch.changed, ...batch.added];
    for (const part of partsOf(instance).filter(({ segment }) => !written.some((it) => it.segment.id === segment.id))) {
      const seqs = [...inPart(part, events), ...inPart(part, batch.attempts)].map(({ seq }) => seq);
      if (seqs.length === 0) continue;
      editSegment(instance, part.segment.id, (segment) => {
        segment.behind = rangeAround(seqs, segment.behind);
      });
    }
    for (const part of written) {
      const own = inPart(part, events);
      if (own.length > 0) unarchived.setLastWrite(part.segment.database, own.at(-1));
      if (part.segment.oldestSeq === null || unarchived.archivedSeq === 0) noteOldest(instance, part, batch);
      releaseFinished(instance, part.segment, own);
    }
    const attempts = batch.attempts.map(({ seq }, index) => ({ seq, id: batch.attemptIds[index] as number }));
    const attemptIds = written.flatMap((part) => inPart(part, attempts)).map(({ id }) => id);
    const reachable = reachableParts(instance).map(({ archive }) => archive);
    unarchived.confirm({ ...batch, attemptIds }, reachable, now);
  });
}

async function writeBatch(instance: AppInstance, isReady: (event: HeldEvent) => boolean): Promise<boolean> {
  const { unarchived } = instance.backlog;
  const maxLength = MAX_BATCH_SHARE * databaseLimit(instance.env);
  const reachable = reachableParts(instance).map(({ archive }) => archive);
  const batch = unarchived.nextBatch({ isReady, maxLength, reachable });
  const written = await writeParts(instance, { ...batch, added: notePeople(instance, batch) });
  // State that was reloaded meanwhile has not noted changes to this batch's events, so they are written again.
  if (instance.backlog.unarchived !== unarchived) return false;
  confirm(instance, batch, written);
  return !batch.full;
}

/** Writes one batch, of all that waits unless `patient`. True if no limit cut it short. */
export async function archiveBatch(instance: AppInstance, patient: boolean): Promise<boolean> {
  if (instance.backlog.unarchived.waitingSince === undefined) return true;
  try {
    if (await makeRoom(instance)) return await writeBatch(instance, patient ? hasWaited : () => true);
  } catch (error) {
    if (!isFullError(error)) throw error;
    if (await leaveFullDatabase(instance)) return false;
  }
  // Changes still go out: the purge that makes room spares every event that the object has not let go.
  if (!(await writeBatch(instance, () => false))) return false;
  const { archivedSeq, newestSeq } = instance.backlog.unarchived;
  if (archivedSeq < newestSeq) throw new NoRoomError();
  return true;
}

/** True if D1 now has all that the object held when this began, but for changes in a database that is down. */
export async function catchUp(instance: AppInstance): Promise<boolean> {
  for (let batches = 0; batches < MAX_CATCH_UP_BATCHES; batches++) {
    if (await archiveBatch(instance, false)) return true;
  }
  return false;
}
