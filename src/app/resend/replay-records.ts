import type { EventFilter } from "../../model/admin/list-filter.ts";
import { Records } from "../storage/storage.ts";

/** What a replay sends. */
export interface ReplayChoice {
  filter: EventFilter;
  /** A handler's key. */
  handler?: string;
  skipCancelled?: boolean;
  skipSecrets?: boolean;
}

/** This shape is a storage format. */
export interface Replay extends ReplayChoice {
  id: string;
  /** Rises from one replay to the next. Those of version 1 have none. */
  number?: number;
  status: "running" | "completed" | "cancelled";
  createdAt: number;
  firstSeq?: number;
  nextSeq: number;
  throughSeq: number;
  scheduled: number;
  skipped: number;
}

export class Replays extends Records<Replay> {
  oldestFirst(): Replay[] {
    return this.values().sort((a, b) => (a.number ?? 0) - (b.number ?? 0) || a.createdAt - b.createdAt);
  }

  running(): (Replay & { number: number })[] {
    const running = this.oldestFirst().filter(({ status }) => status === "running");
    return running.map((replay) => ({ ...replay, number: replay.number ?? 0 }));
  }

  /** The lowest `seq` that a running replay may still open for a handler; infinity if there is none. */
  nextSeqFor(key: string): number {
    const reaching = this.values().filter(({ status, handler = key }) => status === "running" && handler === key);
    return Math.min(...reaching.map(({ nextSeq }) => nextSeq));
  }
}
