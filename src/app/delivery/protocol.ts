/** What the app's object and a queue consumer say to each other. */

import type { Attempt, EventContent } from "../../model/delivery/stored-event.ts";
import type { Lane } from "../../model/delivery/traffic.ts";
import type { Target } from "../../platform/targets.ts";

/**
 * A queue message: "this handler has work". It names no delivery, so it can be lost, repeated or late without
 * harm, and a backlog of any size needs only one. This shape is a storage format.
 */
export interface Ticket {
  v: 1;
  /** A resent ticket keeps its id. Only the first to arrive with an id is replaced, so repeats die out. */
  id: string;
  app: string;
  handler: string;
  lane: Lane;
}

export interface Job extends EventContent {
  /** For a paced handler: how long after the claim the request starts. */
  delayMs?: number;
}

export interface Claim {
  lease: string;
  target: Target;
  jobs: Job[];
}

export type SendResult =
  | ({ kind: "attempt"; timedOut: boolean; retryAfterMs?: number } & Omit<Attempt, "number" | "trigger">)
  /** Not started in time. */
  | { kind: "returned" }
  /** Not sent, because we could not decrypt the secrets of the handler, or those of this event. */
  | { kind: "fault"; of: "handler" | "event" };

export interface Report {
  lease: string;
  seq: number;
  result: SendResult;
}

/** One round trip: the consumer reports what has ended and claims what it has room for. */
export interface CheckIn {
  handler: string;
  lane: Lane;
  /** The id of the consumer's ticket, at its first check-in only. */
  ticket?: string;
  reports: Report[];
  /** Requests that it could start now; 0 claims nothing. */
  idleRequests: number;
  /** Service-binding calls that its invocation may still make. */
  bindingCalls: number;
}
