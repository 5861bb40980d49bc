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
}

/** One call to the service, as given. */
export interface SingleCall {
  phase: Phase;
  call: object;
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
