import { describeError, log } from "../../platform/log.ts";
import { waitAtMost } from "../../platform/timers.ts";
import type { AppInstance } from "../instance.ts";
import { replayStep, runningReplay } from "../resend/replay-walk.ts";
import { purgeDeletedAppStep, purgeStep } from "./retention.ts";
import { archiveBatch } from "./write.ts";

const BATCH_GAP_MS = 250;
/** An alarm waits for D1 no longer than this, because the next one cannot look after deliveries until it ends. */
const D1_PATIENCE_MS = 750;
const RECHECK_MS = 1000;
const LONGEST_ERROR_WAIT_MS = 15_000;

/** The alarm's work on D1. Every step is bounded, and whatever goes wrong the alarm is set again. */
export class ArchiveWork {
  readonly #instance: AppInstance;
  #errors = 0;
  #busyWithD1 = false;
  /** Set by the cron, and cleared when nothing old is left. */
  #purgeFromSeq: number | undefined;

  constructor(instance: AppInstance) {
    this.#instance = instance;
  }

  /** The cron's visit starts the work of retention. */
  sweep(): void {
    this.#purgeFromSeq ??= 0;
  }

  /** Runs `first`, the alarm's other work, and then the steps that are due. */
  async run(first: () => void): Promise<void> {
    const instance = this.#instance;
    const now = Date.now();
    const useD1 = !this.#busyWithD1 && now >= instance.archiveRestsUntil;
    if (useD1 || this.#busyWithD1) instance.archiveRestsUntil = now + (useD1 ? BATCH_GAP_MS : RECHECK_MS);
    first();
    if (!instance.state.config.find()) this.#purgeFromSeq = undefined;
    // Set before D1 is awaited, so that this work outlives a crash in the middle of it.
    if (this.#hasJobs() && (!useD1 || this.#hasLastingJobs())) {
      instance.alarm.ringBy(Math.max(now + RECHECK_MS, instance.archiveRestsUntil));
    }
    if (useD1) await waitAtMost(D1_PATIENCE_MS, this.#workOnD1());
  }

  /** Jobs that the cron would not start again by itself soon enough. */
  #hasLastingJobs(): boolean {
    const { deletedApps, config } = this.#instance.state;
    return (
      deletedApps.values().length > 0 ||
      (config.find() !== undefined && runningReplay(this.#instance.backlog) !== undefined)
    );
  }

  #hasJobs(): boolean {
    return this.#purgeFromSeq !== undefined || this.#hasLastingJobs();
  }

  async #workOnD1(): Promise<void> {
    const instance = this.#instance;
    this.#busyWithD1 = true;
    try {
      const more = await instance.archiveLock(() => this.#steps());
      this.#errors = 0;
      if (more) instance.archiveRestsUntil = 0;
      if (more) instance.alarm.ringBy(Date.now());
    } catch (error) {
      instance.archiveRestsUntil = this.#backOff("archive", error);
      instance.alarm.ringBy(instance.archiveRestsUntil);
    } finally {
      this.#busyWithD1 = false;
    }
  }

  /** True if there is more to do at once. New events come first, and the rest waits until they are written. */
  async #steps(): Promise<boolean> {
    const instance = this.#instance;
    let replayed = false;
    if (instance.state.config.find()) {
      const replaying = runningReplay(instance.backlog) !== undefined;
      if (!(await archiveBatch(instance, !replaying))) return true;
      replayed = await replayStep(instance);
      if (this.#purgeFromSeq !== undefined) this.#purgeFromSeq = await purgeStep(instance, this.#purgeFromSeq);
    }
    return (await purgeDeletedAppStep(instance)) || replayed || this.#purgeFromSeq !== undefined;
  }

  /** Logs the error, and gives the time of the next try. */
  #backOff(work: string, error: unknown): number {
    log("background_work_failed", { app: this.#instance.name, work, cause: describeError(error) });
    return Date.now() + Math.min(RECHECK_MS * 2 ** this.#errors++, LONGEST_ERROR_WAIT_MS);
  }
}
