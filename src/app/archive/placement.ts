/** Which of an app's databases holds which `seq`, and what is still to be done in each. */
import { type ArchiveAddress, Archives, type DatedArchive, type Segment } from "../../store/archives.ts";
import type { SeqRange } from "../../store/keys.ts";
import type { AppInstance } from "../instance.ts";
import { findVersion } from "../settings/history.ts";
import { Records } from "../storage/storage.ts";
import type { SealedFrom } from "./held-secrets.ts";

/** For any database but the one being written. While the object waits for one that hangs, new events wait too. */
export const OTHER_DATABASE_TIMEOUT_MS = 5000;

export interface PlacedSegment extends Segment {
  id: number;
  /** Its oldest event's `seq` when that was last looked up, or `null` if it had none. */
  oldestSeq?: number | null;
  /** A write whose answer was lost may have left copies of later events in its database. */
  hasStrays?: true;
  /** Up to here the purge has left only events that the object held. */
  heldThrough?: number;
  /** Where some of those have been let go since. */
  released?: SeqRange;
  /** The object's copies of these events may be newer than the database's. */
  behind?: SeqRange;
  /** How far the search has come for deliveries that are open only in a restored database. */
  audit?: { status: "pending" | "failed"; first: number };
  sealedFrom?: SealedFrom;
}

/** This shape is a storage format. */
export interface Placement {
  /** The value of `database` that was last followed. A move to a spare leaves it as it is. */
  configured: string;
  /** Oldest first, and never empty. */
  segments: PlacedSegment[];
  /** Roughly; see `sizes.ts`. */
  bytes: Record<string, number>;
  /** Databases that have failed, and that new events do not wait for. */
  down: string[];
}

function records({ state }: AppInstance): Records<Placement> {
  return new Records(state.storage, "placement");
}

export function readPlacement(instance: AppInstance): Placement {
  const stored = records(instance).get("current");
  if (stored) return stored;
  // Until a placement is stored, all is where the app began.
  const { database } = findVersion(instance.state, 1);
  return { configured: database, segments: [{ id: 0, database, firstSeq: 0, since: 0 }], bytes: {}, down: [] };
}

/** Stores what `change` does to the placement, if it does anything. */
export function editPlacement(instance: AppInstance, change: (placement: Placement) => void): void {
  const placement = readPlacement(instance);
  const before = JSON.stringify(placement);
  change(placement);
  if (JSON.stringify(placement) !== before) records(instance).set("current", placement);
}

export function editSegment(instance: AppInstance, id: number, change: (segment: PlacedSegment) => void): void {
  editPlacement(instance, ({ segments }) => {
    for (const segment of segments) if (segment.id === id) change(segment);
  });
}

export function currentSegment({ segments }: Placement): PlacedSegment {
  return segments.at(-1) as PlacedSegment;
}

export function addressOf(instance: AppInstance, placement = readPlacement(instance)): ArchiveAddress {
  const { number } = instance.state.config.current;
  const segments = placement.segments.map(({ database, firstSeq, since, newest }) => ({
    database,
    firstSeq,
    since,
    newest,
  }));
  return { number, database: currentSegment(placement).database, segments };
}

/** It stays true for as long as `archiveLock` is held and nothing new is written. */
export function archivesOf(instance: AppInstance): Archives {
  return new Archives(instance.env, addressOf(instance), OTHER_DATABASE_TIMEOUT_MS);
}

/** A segment as it was when it was read, with the way to its rows. */
export interface Part {
  segment: PlacedSegment;
  archive: DatedArchive;
}

/** Oldest first. */
export function partsOf(instance: AppInstance, placement = readPlacement(instance)): Part[] {
  const { all } = new Archives(instance.env, addressOf(instance, placement), OTHER_DATABASE_TIMEOUT_MS);
  return placement.segments.map((segment, index) => ({ segment, archive: all[index] as DatedArchive }));
}

export function inPart<Item extends { seq: number }>({ archive }: Part, items: readonly Item[]): Item[] {
  return items.filter(({ seq }) => seq >= archive.first && seq <= archive.last);
}
