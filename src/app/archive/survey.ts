/** Looks at each segment for work that is due, at the cron's visit. Call these with `archiveLock` held. */
import { databaseLimit, FILL } from "../../store/capacity.ts";
import { type Survey, surveyArchive } from "../../store/survey.ts";
import type { AppInstance } from "../instance.ts";
import { makeRoom } from "./databases/moves.ts";
import { knownSizes, markUp, measure, noteSize, writableDatabases } from "./databases/sizes.ts";
import { editPlacement, editSegment, type Part, readPlacement } from "./placement.ts";
import { checkableWrite, confirmedRange, startRepair } from "./repair.ts";
import { keptSince, unpurged } from "./retention.ts";
import { includeInWipe } from "./secret-expiry.ts";

/** Of a database's size: a change of this much is stored, for the stats of an object that has just woken. */
const SHOWN_SIZE_STEP = 0.01;

/** Forgets a segment that the app has left and that has nothing in it. Its range falls to a neighbour. */
function dropIfEmpty(instance: AppInstance, { segment, archive }: Part, survey: Survey): void {
  const [held] = instance.backlog.held.statesAfter(archive.first - 1);
  if (survey.oldestSeq !== null || survey.decisionsSince !== null || (held && held.seq <= archive.last)) return;
  editPlacement(instance, ({ segments }) => {
    const index = segments.findIndex(({ id }) => id === segment.id);
    // Strays of the one before would come into view.
    const hidesStrays = segments[index]?.hasStrays || segments[index - 1]?.hasStrays;
    if (index < segments.length - 1 && !hidesStrays) segments.splice(index, 1);
  });
}

/** True if the segment has something to purge. */
export async function surveySegment(instance: AppInstance, part: Part): Promise<boolean> {
  const { segment, archive } = part;
  const survey = await surveyArchive(archive, {
    unpurged: unpurged(segment),
    confirmed: confirmedRange(instance, archive),
    earlier: checkableWrite(instance, segment.database),
  });
  markUp(instance, segment.database);
  noteSize(instance, archive.db, SHOWN_SIZE_STEP * (archive.db.bytes ?? 0));

  const { oldestSeq, oldestSealedSeq, sealedSince } = survey;
  editSegment(instance, segment.id, (stored) => {
    stored.oldestSeq = oldestSeq;
    if (oldestSeq === null || oldestSeq > (stored.heldThrough ?? -1)) stored.heldThrough = stored.released = undefined;
  });
  if (oldestSealedSeq !== null)
    includeInWipe(instance, segment.id, { seq: oldestSealedSeq, acceptedAt: sealedSince ?? 0 });

  const open = [survey.oldestPendingSeq, survey.newestPendingSeq].filter((seq) => seq !== null);
  const held = instance.backlog.held.states(open);
  const isStuck = !segment.audit && open.some((seq) => !held.has(seq));
  if (survey.restored || isStuck) startRepair(instance, segment.database);
  else dropIfEmpty(instance, part, survey);

  const oldest = [survey.unpurgedSince, survey.decisionsSince];
  return segment.released !== undefined || oldest.some((time) => time !== null && time < keptSince(instance));
}

/** Looks again at the spares that had failed or were too full, where no segment does, and moves if it is time. */
export async function surveySpares(instance: AppInstance): Promise<void> {
  const placement = readPlacement(instance);
  const sizes = knownSizes(instance, placement);
  for (const name of writableDatabases(instance.state.config.current.settings)) {
    const hadRoom = !placement.down.includes(name) && (sizes[name] ?? 0) < FILL.roomy * databaseLimit(instance.env);
    if (!hadRoom && !placement.segments.some(({ database }) => database === name)) await measure(instance, name);
  }
  await makeRoom(instance);
}
