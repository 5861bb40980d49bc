import type { Env } from "../platform/env.ts";
import type { Patience } from "./database.ts";
import { MAX_SEQ, openSegment, type Segment } from "./keys.ts";

/** A segment as an app's object records it. It ends where the next one starts. This shape is a storage format. */
export interface StoredSegment {
  database: string;
  firstSeq: number;
  /** No event in it was accepted earlier, and none in an older segment later. */
  since: number;
  /** The app's newest event in D1 when it moved on. */
  newest?: { seq: number; acceptedAt: number };
}

/** Where an app's events are kept. */
export interface ArchiveAddress {
  number: number;
  /** The database being written. */
  database: string;
  /** Oldest first. Without them, everything is in `database`. */
  segments?: StoredSegment[];
}

export interface Bounds {
  /** Inclusive bounds on `seq`. */
  first?: number;
  last?: number;
  sinceMs?: number;
  untilMs?: number;
  descending?: boolean;
}

/** A `Segment` with the times between which its events were accepted, both inclusive. */
export type DatedSegment = Segment & Pick<StoredSegment, "newest"> & { since: number; until: number };

/** An app's events over all of its databases. Opening it reads nothing. */
export class Segments {
  /** Oldest first. Together they cover every `seq`, and one database can come more than once. */
  readonly all: DatedSegment[];

  /** `otherTimeoutMs` bounds the wait for any database but the one being written. */
  constructor(
    env: Env,
    address: ArchiveAddress,
    { otherTimeoutMs, abandoned }: { otherTimeoutMs?: number } & Pick<Patience, "abandoned"> = {},
  ) {
    const { number, database, segments = [{ database, firstSeq: 0, since: 0 }] } = address;
    this.all = segments.map((segment, index) => {
      const next = segments[index + 1];
      const range = { first: index === 0 ? 0 : segment.firstSeq, last: next ? next.firstSeq - 1 : MAX_SEQ };
      const timeoutMs = segment.database === database ? undefined : otherTimeoutMs;
      return {
        ...openSegment(env, { number, database: segment.database, timeoutMs, abandoned }, range),
        newest: segment.newest,
        since: index === 0 ? 0 : segment.since,
        until: next?.since ?? Number.POSITIVE_INFINITY,
      };
    });
  }

  get current(): DatedSegment {
    return this.all.at(-1) as DatedSegment;
  }

  at(seq: number): DatedSegment {
    return this.all.find(({ last }) => seq <= last) ?? this.current;
  }

  /** Those that can hold something within the bounds, in the order of the walk. */
  within({ first = 0, last = MAX_SEQ, sinceMs, untilMs, descending }: Bounds): DatedSegment[] {
    const found = this.all.filter(
      (segment) =>
        Math.max(first, segment.first) <= Math.min(last, segment.last) &&
        (sinceMs === undefined || segment.until >= sinceMs) &&
        (untilMs === undefined || segment.since < untilMs),
    );
    return descending ? found.reverse() : found;
  }

  /** Each item under the segment for its `seq`. */
  group<Item extends { seq: number }>(items: readonly Item[]): Map<DatedSegment, Item[]> {
    return Map.groupBy(items, ({ seq }) => this.at(seq));
  }
}
