/** The list of the object's work on D1. */
import type { Settings } from "../../config/app-config.ts";
import { type AppInstance, ARCHIVE_DELAY_MS } from "../instance.ts";
import { peopleJobs } from "../people/work.ts";
import { replayStep, runningReplay } from "../resend/replay-walk.ts";
import { removeStrays } from "./databases/moves.ts";
import { writableDatabases } from "./databases/sizes.ts";
import { clearDatabaseStep, databasesToClear, unlistDeletedApps } from "./deletion.ts";
import { currentSegment, type Part, type Placement, partsOf, readPlacement } from "./placement.ts";
import { auditStep, resendStep } from "./repair.ts";
import { WRITE_JOB } from "./rests.ts";
import { purgeStep } from "./retention.ts";
import { nextWipeAt, wipeArchivedStep } from "./secret-expiry.ts";
import { surveySegment, surveySpares } from "./survey.ts";
import { archiveBatch } from "./write.ts";

const NEVER = Number.POSITIVE_INFINITY;

export interface Job {
  name: string;
  dueAt: number;
  /** Also tried whenever the alarm rings for something else. */
  whenAwake?: boolean;
  /** Someone waits for it, so it is soon tried again however long it has failed. */
  urgent?: true;
  /** New events that wait for room are tried again after it. */
  freesRoom?: true;
  /** One bounded step, with `archiveLock` held. True if another should follow at once, whatever `dueAt` then says. */
  step(): Promise<unknown>;
}

/** Work that the cron starts. It is kept in memory only, since the next visit starts it again. */
export interface Visit {
  /** Ids of segments. */
  toSurvey: Set<number>;
  toPurge: Set<number>;
  spares: boolean;
  /** Whether deleted apps are known to be marked so in the list. */
  unlisted: boolean;
}

function dueIf(condition: unknown): number {
  return condition ? 0 : NEVER;
}

function segmentJobs(instance: AppInstance, part: Part, { toSurvey, toPurge }: Visit): Job[] {
  const { id, behind, audit, hasStrays, sealedFrom } = part.segment;
  const survey = async (): Promise<void> => {
    if (await surveySegment(instance, part)) toPurge.add(id);
    toSurvey.delete(id);
  };
  const purge = async (): Promise<void> => {
    if (await purgeStep(instance, part)) return;
    // What has expired in the meantime waits for the next visit, or a busy app would purge without a pause.
    await surveySegment(instance, partsOf(instance).find(({ segment }) => segment.id === id) ?? part);
    toPurge.delete(id);
  };
  const repair = (): Promise<void> => (behind ? resendStep(instance, part, behind) : auditStep(instance, part));
  return [
    { name: `strays ${id}`, dueAt: dueIf(hasStrays), step: () => removeStrays(instance, part) },
    { name: `survey ${id}`, dueAt: dueIf(toSurvey.has(id)), step: survey },
    { name: `repair ${id}`, dueAt: dueIf(behind ?? audit), step: repair },
    { name: `wipe ${id}`, dueAt: nextWipeAt(instance, sealedFrom), step: () => wipeArchivedStep(instance, part) },
    { name: `purge ${id}`, dueAt: dueIf(toPurge.has(id)), freesRoom: true, step: purge },
  ];
}

/** One that waits for room in the backlog sets no alarm: the deliveries that make room do. */
async function replay(instance: AppInstance): Promise<boolean> {
  // A restored database is mended first, or the replay's filter would miss events.
  if (readPlacement(instance).segments.some(({ audit }) => audit)) return false;
  return !(await archiveBatch(instance, false)) || replayStep(instance);
}

function isMisplaced(placement: Placement, settings: Settings): boolean {
  const { database } = currentSegment(placement);
  return placement.configured !== settings.database || !writableDatabases(settings).includes(database);
}

function appJobs(instance: AppInstance, visit: Visit): Job[] {
  const placement = readPlacement(instance);
  const { backlog } = instance;
  const { waitingSince = NEVER } = backlog.unarchived;
  const spares = async (): Promise<void> => {
    await surveySpares(instance);
    visit.spares = false;
  };
  const write = async (): Promise<boolean> => !(await archiveBatch(instance, true));
  const mustMove = isMisplaced(placement, backlog.config.current.settings);
  return [
    { name: "spares", dueAt: dueIf(visit.spares || mustMove), step: spares },
    { name: WRITE_JOB, dueAt: waitingSince + ARCHIVE_DELAY_MS, urgent: true, step: write },
    ...partsOf(instance, placement).flatMap((part) => segmentJobs(instance, part, visit)),
    ...peopleJobs(instance),
    { name: "replay", dueAt: NEVER, whenAwake: runningReplay(backlog) !== undefined, step: () => replay(instance) },
  ];
}

function deletionJobs(instance: AppInstance, visit: Visit): Job[] {
  const clearing = instance.state.deletedApps.values().flatMap(({ number }) =>
    databasesToClear(instance, number).map((database) => ({
      name: `clear ${number} ${database}`,
      dueAt: 0,
      freesRoom: true as const,
      step: () => clearDatabaseStep(instance, number, database),
    })),
  );
  const unlist = async (): Promise<void> => {
    await unlistDeletedApps(instance);
    visit.unlisted = true;
  };
  return [{ name: "unlist", dueAt: dueIf(clearing.length > 0 && !visit.unlisted), step: unlist }, ...clearing];
}

/** In the order in which they run. A step can change the list, so it holds only until the next one. */
export function listJobs(instance: AppInstance, visit: Visit): Job[] {
  return [...(instance.state.config.find() ? appJobs(instance, visit) : []), ...deletionJobs(instance, visit)];
}
