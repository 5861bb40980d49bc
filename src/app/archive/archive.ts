import type { Settings } from "../../config/app-config.ts";
import type { StorageView } from "../../model/admin/storage-views.ts";
import { waitAtMost } from "../../platform/timers.ts";
import type { SeqRange } from "../../store/keys.ts";
import type { Job, Scheduler, StepResult, Tx } from "../core/index.ts";
import type { Alerts } from "../delivery/index.ts";
import { WRITE_JOB } from "../events/index.ts";
import { ArchiveSession } from "./archive-session.ts";
import { DeletedApps } from "./deleted-apps.ts";
import { archiveJobs, deletedAppJobs, lockedStep, startSurveys, UNLIST_JOB } from "./jobs.ts";
import { nextBoundary } from "./moves.ts";
import { Placement } from "./placement.ts";
import { ArchiveLock, type ArchiveNeeds } from "./session.ts";
import { DatabaseSizes, writableDatabases } from "./sizes.ts";

/** A read waits this long for the latest events to reach D1. An answer that is a moment behind is still right. */
const CATCH_UP_MS = 1000;

type Foundation = Omit<ArchiveNeeds, "placement" | "sizes" | "deletedApps"> & {
  alerts: Pick<Alerts, "checkUse">;
  scheduler: Pick<Scheduler, "start" | "retryNow">;
};

/** The app's events and decisions in D1. This is the only part of the object that talks to D1. */
export class Archive {
  readonly placement: Placement;
  readonly deletedApps: DeletedApps;
  readonly #needs: ArchiveNeeds & Foundation & { lock: ArchiveLock };

  constructor(foundation: Foundation) {
    const placement = new Placement(foundation.storage, foundation.config);
    const deletedApps = new DeletedApps(foundation.storage);
    const needs = { ...foundation, placement, deletedApps, sizes: new DatabaseSizes({ ...foundation, placement }) };
    this.placement = placement;
    this.deletedApps = deletedApps;
    this.#needs = { ...needs, lock: new ArchiveLock(needs) };
  }

  withLock<T>(work: (session: ArchiveSession) => Promise<T>): Promise<T> {
    return this.#needs.lock.hold((session) => work(new ArchiveSession(session)));
  }

  /** For the step of a job that uses D1. */
  step(work: (session: ArchiveSession) => Promise<StepResult>): Promise<StepResult> {
    return lockedStep(this.#needs, (session) => work(new ArchiveSession(session)));
  }

  /** Writes what waits to D1, so that a read shows what has just happened. If that fails, the alarm logs and repeats it. */
  async catchUpBriefly(alsoWrite?: (session: ArchiveSession) => Promise<unknown>): Promise<void> {
    if (this.#needs.unarchived.waitingSince === undefined && !alsoWrite) return;
    const writing = this.withLock(async (session) => {
      await session.catchUp();
      await alsoWrite?.(session);
    });
    await waitAtMost(
      CATCH_UP_MS,
      writing.catch(() => {}),
    );
  }

  jobs(): Job[] {
    return archiveJobs(this.#needs);
  }

  deletedAppJobs(): Job[] {
    return deletedAppJobs(this.#needs);
  }

  /** Checks the databases now, in case one was restored to an earlier time. */
  startSurveys(tx: Tx): void {
    startSurveys(this.#needs);
    tx.wakeAt(tx.now);
  }

  /** Call in the transaction that saves new settings. */
  followSettings(tx: Tx, old: Settings): void {
    const { config, scheduler } = this.#needs;
    if (String(writableDatabases(config.current.settings)) === String(writableDatabases(old))) return;
    scheduler.retryNow(WRITE_JOB);
    tx.wakeAt(tx.now);
  }

  /** Call in the transaction that deletes the app, with the lock held. Its rows in D1 are then purged in steps. */
  scheduleDeletion(tx: Tx, _session: ArchiveSession): void {
    const { address } = this.placement;
    this.deletedApps.set(tx, String(address.number), address);
    this.#needs.scheduler.start(UNLIST_JOB);
    tx.wakeAt(tx.now);
  }

  /** The range of `seq` for which rows other than events can be written to the current database now. */
  get writableRange(): SeqRange {
    const { segments } = this.placement.stored;
    const first = segments.length > 1 ? this.placement.current.firstSeq : 0;
    return { first, last: nextBoundary(this.#needs).firstSeq - 1 };
  }

  /** The database that is being checked after a restore, if there is one. */
  get databaseUnderAudit(): string | undefined {
    return this.placement.stored.segments.find(({ audit }) => audit)?.database;
  }

  view(): StorageView {
    const { unarchived, sizes } = this.#needs;
    return this.placement.stored.segments.map(({ database, firstSeq, oldestSeq = Math.max(firstSeq, 1), newest }) => {
      const last = newest?.seq ?? unarchived.archivedSeq;
      const empty = oldestSeq === null || last < oldestSeq;
      return {
        database,
        first_seq: empty ? null : oldestSeq,
        last_seq: empty ? null : last,
        bytes: sizes.of(database),
      };
    });
  }
}
