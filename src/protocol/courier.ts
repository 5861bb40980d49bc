/** What the app's object, the queue and the couriers say to each other. */
import type { Attempt, EventContent } from "../model/delivery/stored-event.ts";
import type { Target } from "../platform/targets.ts";

/** One of a handler's couriers, which are numbered from 0. */
export type CourierAddress = [handler: string, number: number];

/**
 * A queue message: "start these couriers". It names no delivery, so it can be lost, repeated or late without harm.
 * This shape is a storage format. A consumer of version 1 needs `id`, `handler` and `lane`, and writes no `couriers`.
 */
export interface QueueMessage {
  v: 1;
  id: string;
  app: string;
  handler: string;
  lane: string;
  couriers?: CourierAddress[];
}

export interface ClaimedEvent extends EventContent {
  /** For a paced handler: how long after the claim the request starts. */
  delayMs?: number;
  /** For a mail handler. See `mailIdOf`. */
  mailId?: string;
}

export interface Claim {
  lease: string;
  target: Target;
  jobs: ClaimedEvent[];
  /** For a paced handler: in how long the next delivery can be claimed. The courier comes back then, which spares a queue message. */
  nextClaimInMs?: number;
}

export type SendResult =
  /** With `refusedRecipient`, a mail provider has said that it takes no mail for this email address. */
  | ({ kind: "attempt"; timedOut: boolean; retryAfterMs?: number; refusedRecipient?: true } & Omit<
      Attempt,
      "number" | "trigger"
    >)
  /** Not started, and due again. */
  | { kind: "returned" }
  /** Not sent, because we could not decrypt the secrets of the handler, or those of this event. */
  | { kind: "fault"; of: "handler" | "event" }
  /** Not sent, and no retry would help: no message can be made of this event. Only for a target with a `message`. */
  | { kind: "unsendable"; cause: string };

export interface Report {
  lease: string;
  seq: number;
  result: SendResult;
}

/** One round trip: a courier reports what has ended and claims what it has room for. */
export interface CheckIn {
  handler: string;
  /** A consumer of version 1, which sends by itself, has no number. */
  courier?: number;
  reports: Report[];
  /** Requests that it could start now; 0 claims nothing. */
  idleRequests: number;
  /** Further deliveries that it would hold ready, each to start when one of its six requests ends. */
  reserve?: number;
  /** Service-binding calls that its invocation may still make. */
  bindingCalls: number;
  /** A courier of release 0.2.0 leaves this out, and gets no mails or notices. */
  knowsTemplates?: true;
  /** For an object that still runs version 1: the queue message's lane, and at the first check-in its id. */
  lane?: string;
  ticket?: string;
}
