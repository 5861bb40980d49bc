/** What a Worker and an app's object say to each other about `before()` calls. */

import type { Settings } from "../config/app-config.ts";
import type { EventType } from "../model/events/declaration.ts";
import type { VerifyCriteria } from "../model/events/mutations.ts";
import type { Finding } from "../model/rules/judge.ts";
import type { Target } from "../platform/targets.ts";

export interface BeforeHandler extends Target {
  key: string;
  filter?: string | null;
  skipOnFailure: boolean;
  /** It is asked after the caller has its answer. */
  monitor?: true;
}

/** What the app's rules read. As JSON text, which is cheap to send to an object that has no rule for it. */
export interface CallToJudge {
  payloadJson: string;
  /** Without the request's body. */
  contextJson: string;
}

export interface BeforePlan {
  seq: number;
  eventType: EventType;
  /** Absent if no rule covers the call. */
  findings?: Finding[];
  /** None if a rule has denied. */
  handlers: BeforeHandler[];
  totalTimeoutMs: number;
  stopOnDeny: boolean;
  log?: Settings["before"]["log"];
  verifyCriteria: VerifyCriteria;
  errorFormat: "authgear" | "skygear";
}

export type SentBeforePlan = Omit<BeforePlan, "eventType"> & Partial<Pick<BeforePlan, "eventType">>;

export type BeforeCounter = "allowed" | "denied" | "before_failed";

/** One handler's part in a call. */
export interface BeforeSample {
  handler: string;
  counter: BeforeCounter;
  durationMs: number;
  cause?: string;
  /** Absent from a Worker that still runs release 0.2.0. */
  type?: string;
  /** The handler denied because its receiver cannot decide on the type. */
  misconfigured?: true;
}

export interface BeforeCallSample {
  outcome: "allowed" | "denied" | "failed";
  durationMs: number;
  /** Absent from a Worker that still runs release 0.2.0. */
  seq?: number;
}
