import { describeError, log } from "../../platform/log.ts";
import { TIMED_OUT, waitAtMost } from "../../platform/timers.ts";
import type { AppInstance } from "../instance.ts";
import { sweepPeople } from "../people/work.ts";
import { runningReplay } from "../resend/replay-walk.ts";
import { heldSealedFrom } from "./held-secrets.ts";
import { type Job, listJobs, type Visit } from "./jobs.ts";
import { readPlacement } from "./placement.ts";
import { Rests, WRITE_JOB } from "./rests.ts";
import { nextWipeAt, wipeHeldStep } from "./secret-expiry.ts";

/** An alarm waits for D1 no longer than this, because the next one cannot look after deliveries until it ends. */
const D1_PATIENCE_MS = 750;
/** For work that goes on after its alarm has ended, in case the object is lost meanwhile. */
const RECHECK_MS = 5000;

/** The alarm's work on D1. Every step is bounded, a job that fails holds up no other, and the alarm is set again. */
export class ArchiveWork {
  readonly #instance: AppInstance;
  readonly #visit: Visit = { toSurvey: new Set(), toPurge: new Set(), spares: false, unlisted: false };
  /** Jobs whose last step asked for another. */
  readonly #unfinished = new Set<string>();
  #busyWithD1 = false;
  /** Has the next round try the jobs that rest too. */
  #retryAll = false;
  #replaySeen: string | undefined;

  constructor(instance: AppInstance) {
    this.#instance = instance;
  }

  /** The cron's visit starts the work of retention, and tries again whatever has failed. */
  sweep(): void {
    this.#retryAll = true;
    this.#visit.unlisted = false;
    if (!this.#instance.state.config.find()) return;
    this.#surveyAll();
    sweepPeople(this.#instance);
  }

  /** Runs `first`, the alarm's other work, and then the steps that are due. */
  async run(first: () => void): Promise<void> {
    const instance = this.#instance;
    // What is about to be written needs no further alarm, which would be a billed write.
    instance.archiveRestsUntil = Number.POSITIVE_INFINITY;
    try {
      first();
      if (instance.state.config.find()) this.#workInObject();
    } catch (error) {
      instance.archiveRestsUntil = Date.now() + RECHECK_MS;
      throw error;
    }
    const outcome = this.#busyWithD1 ? TIMED_OUT : await waitAtMost(D1_PATIENCE_MS, this.#workOnD1());
    if (outcome === TIMED_OUT) instance.alarm.ringBy(Date.now() + RECHECK_MS);
  }

  #surveyAll(): void {
    for (const { id } of readPlacement(this.#instance).segments) this.#visit.toSurvey.add(id);
    this.#visit.spares = true;
  }

  #workInObject(): void {
    const instance = this.#instance;
    const wipeAt = (): number => nextWipeAt(instance, heldSealedFrom(instance.state.storage).get("held"));
    if (wipeAt() <= Date.now()) wipeHeldStep(instance);
    instance.alarm.ringBy(wipeAt());

    // A replay may follow a restore at once, before the cron has noticed.
    const replay = runningReplay(instance.backlog);
    if (replay?.nextSeq === 0 && replay.id !== this.#replaySeen) this.#surveyAll();
    this.#replaySeen = replay?.id;
  }

  async #workOnD1(): Promise<void> {
    const instance = this.#instance;
    this.#busyWithD1 = true;
    try {
      const retryAll = this.#retryAll;
      this.#retryAll = false;
      const tried = new Set<string>();
      while (await instance.archiveLock(() => this.#stepNextJob(tried, retryAll)));
      this.#setAlarm();
    } catch (error) {
      log("background_work_failed", { app: instance.name, work: "archive", cause: describeError(error) });
      instance.archiveRestsUntil = Date.now() + RECHECK_MS;
      instance.alarm.ringBy(instance.archiveRestsUntil);
    } finally {
      this.#busyWithD1 = false;
    }
  }

  #dueAt({ name, dueAt }: Job): number {
    return this.#unfinished.has(name) ? 0 : dueAt;
  }

  /** Gives one step to the first job that is due and has had none in this round. False if there is none. */
  async #stepNextJob(tried: Set<string>, retryAll: boolean): Promise<boolean> {
    const now = Date.now();
    const rests = new Rests(this.#instance);
    const isDue = (job: Job): boolean =>
      (job.whenAwake === true || this.#dueAt(job) <= now) && (retryAll || rests.until(job.name) <= now);
    const job = listJobs(this.#instance, this.#visit).find((other) => !tried.has(other.name) && isDue(other));
    if (!job) return false;
    tried.add(job.name);
    try {
      if ((await job.step()) === true) this.#unfinished.add(job.name);
      else this.#unfinished.delete(job.name);
    } catch (error) {
      if (job.whenAwake) this.#unfinished.add(job.name);
      rests.start(job, error);
      return true;
    }
    rests.end(job.name);
    if (job.freesRoom) rests.end(WRITE_JOB);
    return true;
  }

  #setAlarm(): void {
    const instance = this.#instance;
    const rests = new Rests(instance);
    const jobs = listJobs(instance, this.#visit);
    rests.keepOnly(jobs.map(({ name }) => name));
    instance.archiveRestsUntil = rests.until(WRITE_JOB);
    instance.alarm.ringBy(Math.min(...jobs.map((job) => Math.max(this.#dueAt(job), rests.until(job.name)))));
  }
}
