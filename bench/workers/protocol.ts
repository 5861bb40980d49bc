/** What the benchmark and its Workers say to each other. */

export type Contender = "service" | "floor" | "bullmq";
export type Phase = "before" | "after";

/** Calls that the driver makes up itself, as fast as they are answered. */
export interface Load {
  contender: Contender;
  phase: Phase;
  app: string;
  calls: number;
  callers: number;
  context?: object;
}

/** One call to the service, as given. */
export interface SingleCall {
  phase: Phase;
  call: object;
  /** The service, or a copy of it. */
  worker: string;
}

/** Running totals of what Cloudflare bills. */
export interface Usage {
  /** Written rows, by statement and table. */
  objectRows: Record<string, number>;
  d1Rows: Record<string, number>;
  /** By operation. */
  objectRequests: Record<string, number>;
  objectSeconds: number;
  queueMessages: number;
  /** How often an object was loaded into memory. */
  objectStarts: number;
}

/** The metered service when it has nothing left to do but wait. Times are those of its own clock. */
export interface Rest {
  now: number;
  alarmAt: number | null;
  usage: Usage;
}

/** What local D1, which runs on the service's thread, has taken since this was last asked for. */
export interface D1Time {
  /** The time in which any query was open. */
  busyMs: number;
  longestMs: number;
}
