import { backoffMs } from "../../model/delivery/backoff.ts";
import { NEVER } from "../../model/limits.ts";
import { describeError, log } from "../../platform/log.ts";
import { sleep, waitAtMost } from "../../platform/timers.ts";
import type { Alarm } from "./alarm.ts";
import type { Job, Lane, StepResult } from "./job.ts";
import { type Setbacks, URGENT_BACKOFF } from "./setbacks.ts";
import type { Waker } from "./transaction.ts";

/** An alarm waits no longer for a lane, because the next alarm cannot look after deliveries until this one has ended. */
const LANE_PATIENCE_MS = 750;
/** For a lane that goes on after its alarm has ended, in case the object is evicted meanwhile. */
const RECHECK_MS = 5000;
/** These two keep an alarm within Cloudflare's 1,000 D1 queries and 256 KB of logs for one invocation. */
const MAX_STEPS_OF_JOB = 10;
const MAX_STEPS_OF_LANE = 60;
/** Between two steps of one job, so that the calls which arrived during the first are answered before the second. */
export const PAUSE_BETWEEN_STEPS_MS = 4;

interface LaneState extends Lane {
  running: boolean;
  /** Starts that the lane has not passed on to its jobs yet. */
  starts: Set<Job["startedBy"]>;
  /** Jobs that have had a step in this round. A job gets its next step when every other due job has had one. */
  stepped: Set<string>;
  /** How often in a row its jobs could not be listed or their results stored, and when it is tried again. */
  errors: number;
  retryAt: number;
}

/** Runs all background work. It alone knows backoff, the order of steps and the alarm. */
export class Scheduler implements Waker {
  readonly #alarm: Alarm;
  readonly #setbacks: Setbacks;
  readonly #lanes: LaneState[];
  readonly #appName: () => string;
  /** Jobs that were started or have asked for another step. In memory only: `dueAt` or the cron starts them again. */
  readonly #unfinished = new Set<string>();
  readonly #ignoreBackoff = new Set<string>();
  #activeAlarms = 0;

  constructor(alarm: Alarm, setbacks: Setbacks, lanes: readonly Lane[], appName: () => string) {
    this.#alarm = alarm;
    this.#setbacks = setbacks;
    this.#appName = appName;
    this.#lanes = lanes.map((lane) => ({
      ...lane,
      running: false,
      starts: new Set(),
      stepped: new Set(),
      errors: 0,
      retryAt: 0,
    }));
  }

  alarmTimeFor(time: number, job?: string): number {
    if (job === undefined) return time;
    // The alarm is set for every job when the work under way ends. Setting it now too would be a billed write.
    if (this.#activeAlarms > 0 || this.#lanes.some(({ running }) => running)) return NEVER;
    return Math.max(time, this.#setbacks.of(job)?.until ?? 0);
  }

  ringBy(time: number): void {
    this.#alarm.ringBy(time);
  }

  /** Makes a job due. Outside a job's step, the caller must also ask for a wake-up. */
  start(job: string): void {
    this.#unfinished.add(job);
    for (const { stepped } of this.#lanes) stepped.delete(job);
  }

  /** Lets a job that is backing off try again at once. Outside a job's step, the caller must also ask for a wake-up. */
  retryNow(job: string): void {
    if (this.#setbacks.of(job)) this.#ignoreBackoff.add(job);
  }

  /** Runs the steps that are due. Whatever goes wrong, the alarm is set again. */
  async run(by: "alarm" | "cron"): Promise<void> {
    this.#alarm.forget();
    this.#activeAlarms++;
    for (const lane of this.#lanes) {
      lane.starts.add("every alarm");
      if (by === "cron") lane.starts.add("cron");
      if (!lane.running) await waitAtMost(LANE_PATIENCE_MS, this.#runLane(lane));
    }
    this.#activeAlarms--;
    this.#setAlarm();
  }

  #dueAt({ name, dueAt = NEVER }: Job): number {
    const setback = this.#setbacks.of(name);
    if (this.#ignoreBackoff.has(name)) return 0;
    if (setback?.errors) return setback.until;
    if (this.#unfinished.has(name)) return 0;
    return setback ? NEVER : dueAt;
  }

  #listJobs(lane: LaneState): Job[] {
    const jobs = lane.jobs();
    for (const { name, startedBy } of jobs) {
      if (lane.starts.has(startedBy)) this.#unfinished.add(name);
      if (lane.starts.has("cron")) this.retryNow(name);
    }
    lane.starts.clear();
    return jobs;
  }

  /** A step can change the list of jobs, so the list is made again after each one. */
  #nextJob(lane: LaneState, steps: ReadonlyMap<string, number>): Job | undefined {
    const now = Date.now();
    const due = this.#listJobs(lane).filter(
      (job) => this.#dueAt(job) <= now && steps.get(job.name) !== MAX_STEPS_OF_JOB,
    );
    if (due.every(({ name }) => lane.stepped.has(name))) lane.stepped.clear();
    return due.find(({ name }) => !lane.stepped.has(name));
  }

  async #runLane(lane: LaneState): Promise<void> {
    lane.running = true;
    try {
      const steps = new Map<string, number>();
      for (let total = 0; total < MAX_STEPS_OF_LANE; total++) {
        const job = this.#nextJob(lane, steps);
        if (!job) break;
        lane.stepped.add(job.name);
        steps.set(job.name, (steps.get(job.name) ?? 0) + 1);
        if ((await this.#step(lane, job)) === "more") await sleep(PAUSE_BETWEEN_STEPS_MS);
      }
      lane.errors = 0;
    } catch (error) {
      this.#backOffLane(lane, error);
    }
    lane.running = false;
    if (this.#activeAlarms === 0) this.#setAlarm();
  }

  async #step(lane: Lane, job: Job): Promise<StepResult | "failed"> {
    const fields = { app: this.#appName(), work: lane.name, job: job.name };
    this.#ignoreBackoff.delete(job.name);
    this.#unfinished.delete(job.name);
    let result: StepResult;
    try {
      result = await job.step();
    } catch (error) {
      const cause = describeError(error);
      log("background_work_failed", { ...fields, cause });
      this.#unfinished.add(job.name);
      this.#setbacks.backOff(job, cause);
      return "failed";
    }
    if (typeof result === "object") {
      const cause = result.blockedOn;
      if (result.backoff) this.#setbacks.backOff(job, cause, true);
      else if (this.#setbacks.block(job, cause)) log("background_work_blocked", { ...fields, cause });
      return result;
    }
    if (result === "more") this.#unfinished.add(job.name);
    this.#setbacks.clear(job.name);
    // This step may have removed what a blocked job waits for.
    for (const [name, { errors }] of this.#setbacks.all()) if (errors === 0) this.#unfinished.add(name);
    return result;
  }

  /** Storage itself has failed, so this backoff is kept in memory. */
  #backOffLane(lane: LaneState, error: unknown): void {
    log("background_work_failed", { app: this.#appName(), work: lane.name, cause: describeError(error) });
    lane.retryAt = Date.now() + backoffMs(URGENT_BACKOFF, ++lane.errors);
  }

  #setAlarm(): void {
    const listed: string[] = [];
    const times = this.#lanes.map((lane) => {
      if (lane.errors > 0 && !lane.running) return lane.retryAt;
      try {
        const jobs = lane.jobs();
        listed.push(...jobs.map(({ name }) => name));
        if (lane === this.#lanes.at(-1) && this.#lanes.every(({ errors }) => errors === 0))
          this.#forgetOtherJobs(listed);
        return lane.running ? Date.now() + RECHECK_MS : Math.min(...jobs.map((job) => this.#dueAt(job)));
      } catch (error) {
        this.#backOffLane(lane, error);
        return lane.retryAt;
      }
    });
    this.#alarm.ringBy(Math.min(...times));
  }

  /** A job that is no longer listed is no longer failing or blocked. */
  #forgetOtherJobs(listed: readonly string[]): void {
    for (const [name] of this.#setbacks.all()) if (!listed.includes(name)) this.#setbacks.clear(name);
  }
}
