/** The archive's own background work. Each list is in the order in which its jobs run. */

import { NEVER } from "../../model/limits.ts";
import { log } from "../../platform/log.ts";
import type { Job, Scheduler, StepResult } from "../core/index.ts";
import { ARCHIVE_DELAY_MS, WRITE_JOB } from "../events/index.ts";
import { NoRoomError, removeStrays } from "./moves.ts";
import type { SegmentState } from "./placement.ts";
import { repairStep } from "./repair.ts";
import { purgeDeletedStep, purgeStep } from "./retention.ts";
import type { ArchiveLock, ArchiveNeeds, OpenSegment, Session } from "./session.ts";
import { writableDatabases } from "./sizes.ts";
import { surveySegment, surveySpares } from "./survey.ts";
import { writeStep } from "./write.ts";

const SPARES_JOB = "spares";
export const UNLIST_JOB = "unlist";

interface Needs extends Pick<ArchiveNeeds, "config" | "unarchived" | "placement" | "deletedApps" | "appList"> {
  lock: ArchiveLock;
  scheduler: Pick<Scheduler, "start" | "retryNow">;
}

/** Runs a job's step with the lock. A step that finds no room is blocked, and is tried again after a backoff. */
export function lockedStep(
  { lock, config }: Pick<Needs, "lock" | "config">,
  step: (session: Session) => Promise<StepResult>,
): Promise<StepResult> {
  return lock.hold(async (session) => {
    // The app may have been deleted while the step waited for the lock.
    if (!config.find()) return "done";
    try {
      return await step(session);
    } catch (error) {
      if (!(error instanceof NoRoomError)) throw error;
      log("no_database_has_room", { app: config.current.id, cause: error.message });
      return { blockedOn: error.message, backoff: true };
    }
  });
}

function segmentJobs(needs: Needs, { id, behind, audit, hasStrays }: SegmentState): Job[] {
  const { scheduler } = needs;
  const inThisSegment =
    (step: (session: Session, segment: OpenSegment) => Promise<StepResult>) => (): Promise<StepResult> =>
      lockedStep(needs, async (session) => {
        const segment = session.openSegment(id);
        return segment ? step(session, segment) : "done";
      });

  const survey = inThisSegment(async (session, segment) => {
    if (await surveySegment(session, segment)) scheduler.start(`purge ${id}`);
    return "done";
  });
  const purge = inThisSegment(async (session, segment) => {
    const result = await purgeStep(session, segment);
    // What has expired in the meantime waits for the next run of the cron, or a busy app would purge without a pause.
    if (result === "done") await surveySegment(session, session.openSegment(id) ?? segment);
    scheduler.retryNow(WRITE_JOB);
    return result;
  });
  return [
    ...(hasStrays ? [{ name: `strays ${id}`, dueAt: 0, step: inThisSegment(removeStrays) }] : []),
    { name: `survey ${id}`, startedBy: "cron", step: survey },
    ...(behind || audit ? [{ name: `repair ${id}`, dueAt: 0, step: inThisSegment(repairStep) }] : []),
    { name: `purge ${id}`, step: purge },
  ];
}

export function archiveJobs(needs: Needs): Job[] {
  const { config, unarchived, placement } = needs;
  const { settings } = config.current;
  const mustMove =
    placement.stored.configured !== settings.database ||
    !writableDatabases(settings).includes(placement.current.database);
  const writeAt = (unarchived.waitingSince ?? NEVER) + ARCHIVE_DELAY_MS;
  return [
    { name: SPARES_JOB, startedBy: "cron", dueAt: mustMove ? 0 : NEVER, step: () => lockedStep(needs, surveySpares) },
    {
      name: WRITE_JOB,
      dueAt: writeAt,
      urgent: true,
      step: () => lockedStep(needs, (session) => writeStep(session, "ready")),
    },
    ...placement.stored.segments.flatMap((segment) => segmentJobs(needs, segment)),
  ];
}

/** Starts what the cron would: a look at every database. */
export function startSurveys({ placement, scheduler }: Pick<Needs, "placement" | "scheduler">): void {
  scheduler.start(SPARES_JOB);
  for (const { id } of placement.stored.segments) scheduler.start(`survey ${id}`);
}

export function deletedAppJobs({ lock, deletedApps, appList, scheduler }: Needs): Job[] {
  const purges = deletedApps.values().flatMap(({ number }) =>
    deletedApps.databasesOf(number).map(
      (database): Job => ({
        name: `clear ${number} ${database}`,
        dueAt: 0,
        async step(): Promise<StepResult> {
          const result = await lock.hold((session) => purgeDeletedStep(session, number, database));
          scheduler.retryNow(WRITE_JOB);
          return result;
        },
      }),
    ),
  );
  const unlist: Job = {
    name: UNLIST_JOB,
    startedBy: "cron",
    // Repeats what the request to delete may have failed to do.
    async step(): Promise<StepResult> {
      for (const { number } of deletedApps.values()) await appList.markAppDeleted(number);
      return "done";
    },
  };
  return purges.length > 0 ? [unlist, ...purges] : [];
}
