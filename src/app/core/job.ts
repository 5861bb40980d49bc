export type StepResult =
  | "more"
  | "done"
  /**
   * The job cannot go on, and `blockedOn` says why, in a sentence for the operator. It is tried again after any other
   * job's step, and sets no alarm. With `backoff` it is tried again like a job that has failed.
   */
  | { blockedOn: string; backoff?: true };

/** A piece of background work. Jobs are worked out from stored state whenever they are listed, so they need no table. */
export interface Job {
  /** Stored and logged, so a released name never changes. */
  name: string;
  /** Without it, the job runs only when `startedBy` or `Scheduler.start` starts it. */
  dueAt?: number;
  startedBy?: "every alarm" | "cron";
  /** Someone waits for this job, so its backoff stays short however long it has failed. */
  urgent?: true;
  /** One bounded step. If it throws, it is repeated after a backoff, so it must be safe to repeat. */
  step(): StepResult | Promise<StepResult>;
}

/** Jobs that run one step at a time, in order. A lane that waits, as for D1, holds up no other lane. */
export interface Lane {
  /** Logged as `work`. */
  name: string;
  jobs(): Job[];
}
