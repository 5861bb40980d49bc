import type { Env } from "../platform/env.ts";
import { type Archive, MAX_SEQ, openArchive } from "./keys.ts";

/** A stretch of an app's life in one database. It ends where the next one starts. This shape is a storage format. */
export interface Segment {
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
  segments?: Segment[];
}

export interface Bounds {
  /** Inclusive bounds on `seq`. */
  first?: number;
  last?: number;
  sinceMs?: number;
  untilMs?: number;
  descending?: boolean;
}

/** An `Archive` with the times between which its events were accepted, both inclusive. */
export type DatedArchive = Archive & Pick<Segment, "newest"> & { since: number; until: number };

/** An app's events over all of its databases. Opening it reads nothing. */
export class Archives {
  /** Oldest first. Together they cover every `seq`, and one database can come more than once. */
  readonly all: DatedArchive[];

  /** `otherTimeoutMs` bounds the wait for any database but the one being written. */
  constructor(env: Env, address: ArchiveAddress, otherTimeoutMs?: number) {
    const { number, database, segments = [{ database, firstSeq: 0, since: 0 }] } = address;
    this.all = segments.map((segment, index) => {
      const next = segments[index + 1];
      const range = { first: index === 0 ? 0 : segment.firstSeq, last: next ? next.firstSeq - 1 : MAX_SEQ };
      const timeoutMs = segment.database === database ? undefined : otherTimeoutMs;
      return {
        ...openArchive(env, { number, database: segment.database, timeoutMs }, range),
        newest: segment.newest,
        since: index === 0 ? 0 : segment.since,
        until: next?.since ?? Number.POSITIVE_INFINITY,
      };
    });
  }

  get current(): DatedArchive {
    return this.all.at(-1) as DatedArchive;
  }

  at(seq: number): DatedArchive {
    return this.all.find(({ last }) => seq <= last) ?? this.current;
  }

  /** Those that can hold something within the bounds, in the order of the walk. */
  within({ first = 0, last = MAX_SEQ, sinceMs, untilMs, descending }: Bounds): DatedArchive[] {
    const found = this.all.filter(
      (archive) =>
        Math.max(first, archive.first) <= Math.min(last, archive.last) &&
        (sinceMs === undefined || archive.until >= sinceMs) &&
        (untilMs === undefined || archive.since < untilMs),
    );
    return descending ? found.reverse() : found;
  }

  /** Each item under the archive for its `seq`. */
  group<Item extends { seq: number }>(items: readonly Item[]): Map<DatedArchive, Item[]> {
    return Map.groupBy(items, ({ seq }) => this.at(seq));
  }
}
