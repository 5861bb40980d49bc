/** Moves events and attempts from the object to D1. Call these with `archiveLock` held. */
import { type EventState, isOwed } from "../../model/delivery/stored-event.ts";
import { writeEvents } from "../../store/write-events.ts";
import type { HeldEvent } from "../delivery/event-rows.ts";
import { type AppInstance, ARCHIVE_DELAY_MS, YOUNG_MS } from "../instance.ts";

const MAX_CATCH_UP_BATCHES = 10;

function isFinished({ deliveries }: EventState): boolean {
  return !deliveries.some(isOwed);
}

/**
 * An event that is written once it is finished needs no second write, so an unfinished one waits a little: longer
 * if those before it are finishing, as its turn is then coming.
 */
function patience(now: number): (event: HeldEvent) => boolean {
  let waitMs: number | undefined;
  return (event) => {
    const finished = isFinished(event);
    waitMs ??= finished ? YOUNG_MS : ARCHIVE_DELAY_MS;
    return finished || now - event.acceptedAt >= waitMs;
  };
}

/** Writes one batch, of all that waits unless `patient`. True if no limit cut it short. */
export async function archiveBatch(instance: AppInstance, patient: boolean): Promise<boolean> {
  const { unarchived } = instance.backlog;
  if (unarchived.waitingSince === undefined) return true;
  const batch = unarchived.nextBatch(patient ? patience(Date.now()) : () => true);
  await writeEvents(instance.archive, batch);
  // State that was reloaded meanwhile has not noted changes to this batch's events, so they are written again.
  if (instance.backlog.unarchived !== unarchived) return false;
  instance.transact((backlog, now) => {
    const leased = backlog.leasedSeqs();
    const finished = [...batch.added, ...batch.changed].filter((event) => isFinished(event) && !leased.has(event.seq));
    backlog.unarchived.confirm(batch, finished, now);
  });
  return !batch.full;
}

/** True if D1 now has all that the object held when this began. */
export async function catchUp(instance: AppInstance): Promise<boolean> {
  for (let batches = 0; batches < MAX_CATCH_UP_BATCHES; batches++) {
    if (await archiveBatch(instance, false)) return true;
  }
  return false;
}
