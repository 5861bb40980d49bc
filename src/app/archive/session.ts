import pLimit from "p-limit";
import type { EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Env } from "../../platform/env.ts";
import { AbandonedQueries } from "../../store/abandoned-queries.ts";
import { type DatabaseCondition, inspectDatabase } from "../../store/inspect.ts";
import { openSegment, type Segment } from "../../store/keys.ts";
import { type DatedSegment, Segments } from "../../store/segments.ts";
import type { Storage, Tx } from "../core/index.ts";
import type { HandlerStates } from "../delivery/index.ts";
import type { HeldEvents, Sequence, Unarchived } from "../events/index.ts";
import type { Configuration } from "../settings/index.ts";
import type { DeletedApps } from "./deleted-apps.ts";
import type { Placement, SegmentState } from "./placement.ts";
import type { DatabaseSizes } from "./sizes.ts";

/** For any database but the one being written. While the object waits for one that hangs, new events wait too. */
const OTHER_DATABASE_TIMEOUT_MS = 5000;

/** The list of all apps, which is kept outside the app's object. */
export interface AppList {
  registerApp(id: string, createdAt: number): Promise<number>;
  markAppDeleted(number: number): Promise<void>;
  forgetApp(number: number): Promise<void>;
}

/** What the archive is built from. */
export interface ArchiveNeeds {
  env: Env;
  storage: Storage;
  config: Configuration;
  sequence: Pick<Sequence, "last">;
  held: HeldEvents;
  unarchived: Unarchived;
  states: Pick<HandlerStates, "leasedSeqs">;
  placement: Placement;
  sizes: DatabaseSizes;
  deletedApps: DeletedApps;
  appList: AppList;
  /** Sees each batch before it goes to D1, and gives its new events as they are to be written. */
  beforeWrite(tx: Tx, batch: { added: readonly StoredEvent[]; changed: readonly EventState[] }): StoredEvent[];
}

/** A segment with the way to its rows, and with its state at the time when it was opened. */
export type OpenSegment = DatedSegment & { state: SegmentState };

/**
 * The right to use D1. Work that reads from one store, waits, and then writes to the other must not overlap with other
 * such work, so it takes a `Session`, which only `ArchiveLock` hands out.
 */
class Session {
  readonly needs: ArchiveNeeds;
  readonly #abandoned: AbandonedQueries;

  constructor(needs: ArchiveNeeds, abandoned: AbandonedQueries) {
    this.needs = needs;
    this.#abandoned = abandoned;
  }

  /** The result stays true until this session writes new events, which can move the app to another database. */
  segments(): Segments {
    const { env, placement } = this.needs;
    return new Segments(env, placement.address, {
      otherTimeoutMs: OTHER_DATABASE_TIMEOUT_MS,
      abandoned: this.#abandoned,
    });
  }

  /** Oldest first. */
  openSegments(): OpenSegment[] {
    const states = this.needs.placement.stored.segments;
    return this.segments().all.map((segment, index) => ({ ...segment, state: states[index] as SegmentState }));
  }

  openSegment(id: number): OpenSegment | undefined {
    return this.openSegments().find(({ state }) => state.id === id);
  }

  /** All that a deleted app has in one database. */
  openDeleted(number: number, database: string): Segment {
    return openSegment(this.needs.env, { number, database, abandoned: this.#abandoned });
  }

  inspect(database: string): Promise<DatabaseCondition> {
    return inspectDatabase(this.needs.env, database, {
      timeoutMs: OTHER_DATABASE_TIMEOUT_MS,
      abandoned: this.#abandoned,
    });
  }
}

export type { Session };

/** The lock is held for as long as D1 hangs, so no call of an auth service may wait for it. */
export class ArchiveLock {
  readonly #queue = pLimit(1);
  readonly #session: Session;

  constructor(needs: ArchiveNeeds) {
    this.#session = new Session(needs, new AbandonedQueries());
  }

  hold<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.#queue(work, this.#session);
  }
}
