/** Which of an app's databases holds which `seq`. */
import type { StorageView } from "../../model/admin/storage-views.ts";
import { type ArchiveAddress, Archives, type Segment } from "../../store/archives.ts";
import type { AppInstance } from "../instance.ts";
import { Records } from "../storage/storage.ts";

export interface PlacedSegment extends Segment {
  /** Its oldest event's `seq`, as of the last write or purge that changed it. */
  oldestSeq?: number;
  /** Its newest event's `seq`, once the app has moved on. */
  newestSeq?: number;
}

/** This shape is a storage format. */
export interface Placement {
  /** The value of `database` that was last followed. A move to a spare leaves it as it is. */
  configured: string;
  segments: PlacedSegment[];
  /** Each database's size when it was last seen, to within a hundredth. */
  bytes: Record<string, number>;
}

function records({ state }: AppInstance): Records<Placement> {
  return new Records(state.storage, "placement");
}

export function readPlacement(instance: AppInstance): Placement {
  const stored = records(instance).get("current");
  if (stored) return stored;
  // Until a placement is stored, all is where the app began.
  const { database } = instance.state.config.version(1);
  return { configured: database, segments: [{ database, firstSeq: 0, since: 0 }], bytes: {} };
}

export function addressOf(instance: AppInstance): ArchiveAddress {
  const { number } = instance.state.config.current;
  const { segments } = readPlacement(instance);
  return { number, database: (segments.at(-1) as Segment).database, segments };
}

/** It stays true for as long as `archiveLock` is held and nothing new is written. */
export function archivesOf(instance: AppInstance): Archives {
  return new Archives(instance.env, addressOf(instance));
}

export function readStorage(instance: AppInstance): StorageView {
  const { segments, bytes } = readPlacement(instance);
  return segments.map(({ database, firstSeq, oldestSeq = firstSeq, newestSeq }) => {
    const last = newestSeq ?? instance.backlog.unarchived.archivedSeq;
    const empty = last < Math.max(oldestSeq, 1);
    return {
      database,
      first_seq: empty ? null : oldestSeq,
      last_seq: empty ? null : last,
      bytes: bytes[database] ?? 0,
    };
  });
}
