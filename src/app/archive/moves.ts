/**
 * Moves an app from one database to another. A move is one write in the object and copies nothing, so a kill finds
 * it either made or not.
 */

import { log } from "../../platform/log.ts";
import { FILL } from "../../store/capacity.ts";
import { isAccountFullError, isFullError } from "../../store/database.ts";
import { recordDeparture } from "../../store/inspect.ts";
import { MAX_SEQ } from "../../store/keys.ts";
import { oldestEvents, purgeEvents } from "../../store/purge-events.ts";
import type { StepResult } from "../core/index.ts";
import type { SegmentState } from "./placement.ts";
import type { ArchiveNeeds, OpenSegment, Session } from "./session.ts";
import { writableDatabases } from "./sizes.ts";

export class NoRoomError extends Error {
  constructor(message = "No database has room for new events. Add spare_databases, or shorten retention_days.") {
    super(message);
  }
}

/** Where a move would start the next segment. So no row from here on may be written ahead of its events. */
export function nextBoundary({ held, unarchived, sequence }: Pick<ArchiveNeeds, "held" | "unarchived" | "sequence">): {
  firstSeq: number;
  since: number;
} {
  const [waiting] = held.statesAfter(unarchived.archivedSeq);
  if (waiting) return { firstSeq: waiting.seq, since: waiting.acceptedAt };
  return { firstSeq: sequence.last + 1, since: unarchived.acceptanceTime(Date.now()) };
}

/** Moves to the spare, or else to the configured `database`. */
function move({ needs }: Session, spare?: string): void {
  const { storage, config, placement, unarchived } = needs;
  const { id: app, settings } = config.current;
  const database = spare ?? settings.database;
  const from = placement.current.database;
  const boundary = nextBoundary(needs);
  storage.write((tx) =>
    placement.edit(tx, (stored) => {
      stored.configured = settings.database;
      if (from === database) return;
      const left = Object.assign(stored.segments.at(-1) as SegmentState, {
        newest: unarchived.lastArchived,
        hasStrays: true,
      });
      stored.segments.push({ id: left.id + 1, database, ...boundary, oldestSeq: null });
      stored.down = stored.down.filter((name) => name !== database);
    }),
  );
  const reason = spare === undefined ? "configured" : "size";
  if (from !== database) log("database_changed", { app, from, to: database, first_seq: boundary.firstSeq, reason });
}

/** Asks a database for its size. Gives `undefined` if it cannot be written to. */
export async function measure(session: Session, database: string): Promise<number | undefined> {
  const { storage, config, sizes } = session.needs;
  const condition = await session.inspect(database);
  return storage.write((tx) => {
    if ("problem" in condition) {
      log("background_work_failed", { app: config.current.id, work: "archive", cause: condition.problem });
      sizes.markDown(tx, database);
      sizes.checkUse(tx);
      return undefined;
    }
    sizes.markUp(tx, database);
    sizes.record(tx, condition);
    return condition.bytes;
  });
}

/** Moves to the next of the app's databases that is filled to less than this share. False if there is none. */
async function moveOn(session: Session, share: number): Promise<boolean> {
  const { config, placement, sizes } = session.needs;
  const { configured } = placement.stored;
  const names = writableDatabases(config.current.settings);
  const position = names.indexOf(placement.current.database);
  const most = share * sizes.limit;

  for (const name of [...names.slice(position + 1), ...names.slice(0, Math.max(position, 0))]) {
    // The cron keeps these two facts up to date, so that not every write asks every database.
    if (placement.isDown(name) || sizes.of(name) >= most) continue;
    if (((await measure(session, name)) ?? most) >= most) continue;
    // If the setting `database` has changed meanwhile, that comes first.
    if (config.current.settings.database === configured) move(session, name);
    return true;
  }
  return false;
}

/** Follows the configuration and the sizes to the database that is to be written. False if none has room. */
export async function makeRoom(session: Session): Promise<boolean> {
  const { config, placement, sizes } = session.needs;
  const { settings } = config.current;
  if (placement.stored.configured !== settings.database) move(session);
  if (!writableDatabases(settings).includes(placement.current.database)) {
    if (await moveOn(session, FILL.roomy)) return true;
    move(session);
  }

  const { database } = placement.current;
  const { limit } = sizes;
  const bytes = sizes.of(database);
  if (bytes < FILL.high * limit || (await moveOn(session, FILL.roomy)) || bytes < FILL.full * limit) return true;
  return ((await measure(session, database)) ?? 0) < FILL.full * limit || moveOn(session, FILL.usable);
}

/**
 * For when D1 itself has refused a write for its size, whatever `DATABASE_LIMIT_BYTES` says. False if no other
 * database has room.
 */
export async function leaveFullDatabase(session: Session, error: unknown): Promise<boolean> {
  if (isAccountFullError(error)) return false;
  const { storage, placement, sizes } = session.needs;
  const { database } = placement.current;
  if (!(await moveOn(session, FILL.usable))) return false;
  storage.write((tx) => sizes.markDown(tx, database));
  return true;
}

/** `error` is D1's refusal, if there was one. */
export function noRoom(error?: unknown): NoRoomError {
  if (!isAccountFullError(error)) return new NoRoomError();
  return new NoRoomError(
    "The Cloudflare account is at its limit for D1 storage. Shorten retention_days, delete unused databases, or have the limit raised.",
  );
}

/** One step of tidying the database that an app has left: it removes what lies beyond the segment's end. */
export async function removeStrays({ needs }: Session, segment: OpenSegment): Promise<StepResult> {
  const { storage, placement, sizes } = needs;
  const { id, database } = segment.state;
  const comeback = placement.stored.segments.find((later) => later.id > id && later.database === database);
  const beyond = { ...segment, first: segment.last + 1, last: comeback ? comeback.firstSeq - 1 : MAX_SEQ };
  const strays = await oldestEvents(beyond);
  if (strays.length > 0) {
    await purgeEvents(beyond, strays);
    return "more";
  }

  const bytes = sizes.of(database);
  if (!comeback && bytes >= FILL.high * sizes.limit && bytes < FILL.full * sizes.limit) {
    await recordDeparture(segment.db, bytes).catch((error: unknown) => {
      if (!isFullError(error)) throw error;
    });
  }
  storage.write((tx) => placement.editSegment(tx, id, (stored) => delete stored.hasStrays));
  return "done";
}
