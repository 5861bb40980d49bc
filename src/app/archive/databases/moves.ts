/**
 * Moves an app from one database to another. A move is one write in the object and copies nothing, so a kill finds
 * it either made or not. Call these with `archiveLock` held.
 */
import { log } from "../../../platform/log.ts";
import { databaseLimit, FILL } from "../../../store/capacity.ts";
import { isFullError } from "../../../store/database.ts";
import { recordDeparture } from "../../../store/inspect.ts";
import { MAX_SEQ } from "../../../store/keys.ts";
import { oldestEvents, purgeEvents } from "../../../store/purge-events.ts";
import type { AppInstance } from "../../instance.ts";
import { currentSegment, editPlacement, editSegment, type Part, readPlacement } from "../placement.ts";
import { knownSizes, markDown, measure, writableDatabases } from "./sizes.ts";

export class NoRoomError extends Error {
  constructor() {
    super("No database has room for new events. Add spare_databases, or shorten retention_days.");
  }
}

/** Where a move would start the next segment. So nothing from here on may be written ahead of its events. */
export function nextBoundary({ backlog, state }: AppInstance): { firstSeq: number; since: number } {
  const [waiting] = backlog.held.statesAfter(backlog.unarchived.archivedSeq);
  if (waiting) return { firstSeq: waiting.seq, since: waiting.acceptedAt };
  return { firstSeq: state.sequence.last + 1, since: backlog.unarchived.acceptanceTime(Date.now()) };
}

/** Moves to the spare, or else to the configured `database`. */
function move(instance: AppInstance, spare?: string): void {
  const { id: app, settings } = instance.state.config.current;
  const database = spare ?? settings.database;
  const reason = spare === undefined ? "configured" : "size";
  const from = currentSegment(readPlacement(instance)).database;
  const boundary = nextBoundary(instance);
  editPlacement(instance, (placement) => {
    placement.configured = settings.database;
    if (from === database) return;
    const left = Object.assign(currentSegment(placement), {
      newest: instance.backlog.unarchived.lastArchived,
      hasStrays: true,
    });
    placement.segments.push({ id: left.id + 1, database, ...boundary, oldestSeq: null });
    placement.down = placement.down.filter((name) => name !== database);
  });
  if (from !== database) log("database_changed", { app, from, to: database, first_seq: boundary.firstSeq, reason });
}

/** Moves to the next of the app's databases that is filled to less than this share. False if there is none. */
async function moveOn(instance: AppInstance, share: number): Promise<boolean> {
  const placement = readPlacement(instance);
  const sizes = knownSizes(instance, placement);
  const names = writableDatabases(instance.state.config.current.settings);
  const position = names.indexOf(currentSegment(placement).database);
  const most = share * databaseLimit(instance.env);
  for (const name of [...names.slice(position + 1), ...names.slice(0, Math.max(position, 0))]) {
    // The cron keeps these two up to date, so that not every write asks every database.
    if (placement.down.includes(name) || (sizes[name] ?? 0) >= most) continue;
    if (((await measure(instance, name)) ?? most) >= most) continue;
    // A change of `database` meanwhile comes first.
    if (instance.state.config.current.settings.database === placement.configured) move(instance, name);
    return true;
  }
  return false;
}

/** Follows the configuration and the sizes to the database that is to be written. False if none has room. */
export async function makeRoom(instance: AppInstance): Promise<boolean> {
  const { settings } = instance.state.config.current;
  if (readPlacement(instance).configured !== settings.database) move(instance);
  if (!writableDatabases(settings).includes(currentSegment(readPlacement(instance)).database)) {
    if (await moveOn(instance, FILL.roomy)) return true;
    move(instance);
  }
  const placement = readPlacement(instance);
  const { database } = currentSegment(placement);
  const limit = databaseLimit(instance.env);
  const bytes = knownSizes(instance, placement)[database] ?? 0;
  if (bytes < FILL.high * limit || (await moveOn(instance, FILL.roomy)) || bytes < FILL.full * limit) return true;
  return ((await measure(instance, database)) ?? 0) < FILL.full * limit || moveOn(instance, FILL.usable);
}

/** For when D1 itself has refused a write for its size, whatever `DATABASE_LIMIT_BYTES` says. False if stuck. */
export async function leaveFullDatabase(instance: AppInstance): Promise<boolean> {
  const { database } = currentSegment(readPlacement(instance));
  if (!(await moveOn(instance, FILL.usable))) return false;
  markDown(instance, database);
  return true;
}

/** One step of tidying the database that an app has left: it removes what lies beyond the segment's end. */
export async function removeStrays(instance: AppInstance, { segment, archive }: Part): Promise<void> {
  const { segments } = readPlacement(instance);
  const comeback = segments.find(({ id, database }) => id > segment.id && database === segment.database);
  const beyond = { ...archive, first: archive.last + 1, last: comeback ? comeback.firstSeq - 1 : MAX_SEQ };
  const strays = await oldestEvents(beyond);
  if (strays.length > 0) return purgeEvents(beyond, strays);

  const bytes = knownSizes(instance, readPlacement(instance))[segment.database] ?? 0;
  const share = bytes / databaseLimit(instance.env);
  if (!comeback && share >= FILL.high && share < FILL.full) {
    await recordDeparture(archive.db, bytes).catch((error: unknown) => {
      if (!isFullError(error)) throw error;
    });
  }
  editSegment(instance, segment.id, (stored) => {
    stored.hasStrays = undefined;
  });
}
