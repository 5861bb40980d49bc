/** What a Worker and an app's object say to each other about an operator's requests. */

import type { EventType } from "../model/events/declaration.ts";
import type { Target } from "../platform/targets.ts";
import type { ArchiveAddress } from "../store/segments.ts";

export interface WriteOptions {
  admin: boolean;
  /** Of the key that writes. A Worker of release 1 does not send it. */
  keyHash?: string;
  force: boolean;
  /** How long a secret that this write replaces keeps signing. */
  graceSeconds?: number;
  /** The version that the writer read; 0 for an app that must not exist yet. */
  ifMatch?: number;
}

/** `warnings` is left out when there is none. */
export type Warned<T> = T & { warnings?: string[] };

export interface TestPlan {
  target: Target;
  type: string;
  /** Absent from an object that still runs release 1. */
  eventType?: EventType;
}

/** What it takes to read an app's events from D1. */
export interface ReadingGuide {
  address: ArchiveAddress;
  /** The keys of the handlers that are disabled. */
  paused: string[];
}
