import { NEVER } from "../../model/limits.ts";
import type { SeqRange } from "../../store/keys.ts";
import type { ArchiveAddress, StoredSegment } from "../../store/segments.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";
import type { Configuration } from "../settings/index.ts";

/** A segment is a stretch of an app's events in one database. This is what is still to be done in one. */
export interface SegmentState extends StoredSegment {
  id: number;
  /** Its oldest event's `seq` when that was last looked up, or `null` if it had none. */
  oldestSeq?: number | null;
  /** A write whose answer was lost may have left copies of later events in its database. */
  hasStrays?: true;
  /** Up to here the purge has left only events that the object held. */
  heldThrough?: number;
  /** Where some of those events have been released since. */
  released?: SeqRange;
  /** The object's copies of these events may be newer than the database's. */
  behind?: SeqRange;
  /** How far the search has come for deliveries that are open only in a restored database. */
  audit?: { status: "pending" | "failed"; first: number };
  sealedFrom?: SealedFrom;
}

/** Where the wiping of expired secrets goes on. No event from there on was accepted before `acceptedAt`. */
export interface SealedFrom {
  seq: number;
  acceptedAt: number;
}

/** This shape is a storage format. */
interface StoredPlacement {
  /** The value of the setting `database` that was last followed. A move to a spare leaves it as it is. */
  configured: string;
  /** Oldest first, and never empty. */
  segments: SegmentState[];
  /** Each database's size, roughly. See `DatabaseSizes`. */
  bytes: Record<string, number>;
  /** Databases that have failed. New events do not wait for them. */
  down: string[];
}

/** Which of an app's databases holds which `seq`. What is read here may be out of date after an await. */
export class Placement implements Owner {
  readonly owns: Ownership = { kinds: ["placement"], personalData: "none" };
  readonly #records: Records<StoredPlacement>;
  readonly #config: Pick<Configuration, "current" | "secretsExpireAt">;
  readonly #initial: () => StoredPlacement;

  constructor(storage: Storage, config: Pick<Configuration, "current" | "secretsExpireAt" | "firstDatabase">) {
    this.#records = new Records(storage, "placement");
    this.#config = config;
    // Until a placement is stored, everything is in the database where the app began.
    this.#initial = storage.memory(() => {
      const database = config.firstDatabase;
      return { configured: database, segments: [{ id: 0, database, firstSeq: 0, since: 0 }], bytes: {}, down: [] };
    });
  }

  get stored(): Readonly<StoredPlacement> {
    return this.#records.get("current") ?? this.#initial();
  }

  /** The segment that new events go to. */
  get current(): SegmentState {
    return this.stored.segments.at(-1) as SegmentState;
  }

  isDown(database: string): boolean {
    return this.stored.down.includes(database);
  }

  get address(): ArchiveAddress {
    const segments = this.stored.segments.map(({ database, firstSeq, since, newest }) => ({
      database,
      firstSeq,
      since,
      newest,
    }));
    return { number: this.#config.current.number, database: this.current.database, segments };
  }

  /** Stores what `change` does to the placement, if it does anything. */
  edit(tx: Tx, change: (placement: StoredPlacement) => void): void {
    const before = JSON.stringify(this.stored);
    const placement = JSON.parse(before) as StoredPlacement;
    change(placement);
    if (JSON.stringify(placement) !== before) this.#records.set(tx, "current", placement);
  }

  editSegment(tx: Tx, id: number, change: (segment: SegmentState) => void): void {
    this.edit(tx, ({ segments }) => {
      for (const segment of segments) if (segment.id === id) change(segment);
    });
  }

  /** Has the wiping of the segment's secrets start no later than at this event, if its secrets ever expire. */
  includeInWipe(tx: Tx, id: number, { seq, acceptedAt }: SealedFrom): void {
    if (this.#config.secretsExpireAt({ acceptedAt }) === NEVER) return;
    this.editSegment(tx, id, (segment) => {
      if (!segment.sealedFrom || seq < segment.sealedFrom.seq) segment.sealedFrom = { seq, acceptedAt };
    });
  }
}
