/** At each run of the cron, looks at the app's databases for work that is due. */

import { FILL } from "../../store/capacity.ts";
import { readSurvey, type Survey } from "../../store/survey.ts";
import type { StepResult, Tx } from "../core/index.ts";
import { makeRoom, measure } from "./moves.ts";
import { checkableWrite, confirmedRange, startRepair } from "./repair.ts";
import { unpurgedRange } from "./retention.ts";
import type { ArchiveNeeds, OpenSegment, Session } from "./session.ts";
import { writableDatabases } from "./sizes.ts";

/** Of a database's size: a change of this much is stored, for the stats of an object that has just woken. */
const SHOWN_SIZE_STEP = 0.01;

/** Forgets a segment that the app has left and that has nothing in it. Its range of `seq` falls to a neighbour. */
function dropIfEmpty(
  tx: Tx,
  { held, placement }: Pick<ArchiveNeeds, "held" | "placement">,
  segment: OpenSegment,
  survey: Survey,
): void {
  if (survey.oldestSeq !== null || survey.decisionsSince !== null) return;
  const [firstHeld] = held.statesAfter(segment.first - 1);
  if (firstHeld && firstHeld.seq <= segment.last) return;
  placement.edit(tx, ({ segments }) => {
    const index = segments.findIndex(({ id }) => id === segment.state.id);
    // Stray rows of the segment before would come into view.
    const hidesStrays = segments[index]?.hasStrays || segments[index - 1]?.hasStrays;
    if (index < segments.length - 1 && !hidesStrays) segments.splice(index, 1);
  });
}

/** True if the segment has something to purge. */
export async function surveySegment(session: Session, segment: OpenSegment): Promise<boolean> {
  const { needs } = session;
  const { storage, config, held, placement, sizes } = needs;
  const { id, database, audit, released } = segment.state;
  const survey = await readSurvey(segment, {
    unpurged: unpurgedRange(segment.state),
    confirmed: confirmedRange(needs, segment),
    earlier: checkableWrite(needs, database),
  });

  storage.write((tx) => {
    const { oldestSeq, oldestSealedSeq, sealedSince } = survey;
    sizes.markUp(tx, database);
    sizes.record(tx, segment.db, SHOWN_SIZE_STEP * (segment.db.bytes ?? 0));
    placement.editSegment(tx, id, (stored) => {
      stored.oldestSeq = oldestSeq;
      if (oldestSeq === null || oldestSeq > (stored.heldThrough ?? -1))
        stored.heldThrough = stored.released = undefined;
    });
    if (oldestSealedSeq !== null)
      placement.includeInWipe(tx, id, { seq: oldestSealedSeq, acceptedAt: sealedSince ?? 0 });

    // The object holds every open event. One that is open only in D1 shows that the database was restored.
    const open = [survey.oldestPendingSeq, survey.newestPendingSeq].filter((seq) => seq !== null);
    const stillHeld = held.states(open);
    if (survey.restored || (!audit && open.some((seq) => !stillHeld.has(seq)))) startRepair(tx, session, database);
    else dropIfEmpty(tx, needs, segment, survey);
  });

  const oldest = [survey.unpurgedSince, survey.decisionsSince];
  return released !== undefined || oldest.some((time) => time !== null && time < config.keptSince);
}

/** Looks again at the unused spares that had failed or were too full, and moves the app if it is time. */
export async function surveySpares(session: Session): Promise<StepResult> {
  const { config, placement, sizes } = session.needs;
  for (const name of writableDatabases(config.current.settings)) {
    const hadRoom = !placement.isDown(name) && sizes.of(name) < FILL.roomy * sizes.limit;
    if (!hadRoom && !placement.stored.segments.some(({ database }) => database === name)) await measure(session, name);
  }
  await makeRoom(session);
  return "done";
}
