/** Walks a replay through the events in D1, and opens their deliveries. */
import { filterSchema } from "../../model/admin/list-filter.ts";
import { reopen } from "../../model/delivery/retry-rules.ts";
import { type Delivery, handlerIdOf, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import { log } from "../../platform/log.ts";
import type { EventPage } from "../../store/find-events.ts";
import { findArchivedEvents } from "../archive/reads.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { whyUnsendable } from "../delivery/review.ts";
import { hasRoomForReplay } from "../delivery/room.ts";
import type { AppInstance } from "../instance.ts";
import type { Replay, ReplayChoice } from "./replay-records.ts";

const STEP_EVENTS = 100;

/** An event of D1 in its latest state. Only one that the object holds can have anything on its way. */
export type Candidate = StoredEvent & { isHeld: boolean };

export function runningReplay(backlog: Backlog): Replay | undefined {
  return backlog.replays.running()[0];
}

export function toCandidates(backlog: Backlog, archived: readonly StoredEvent[]): Candidate[] {
  const held = new Map(backlog.held.read(archived.map(({ seq }) => seq)).map((event) => [event.seq, event]));
  return archived.map((event) => ({ ...(held.get(event.seq) ?? event), isHeld: held.has(event.seq) }));
}

export function deliveriesToOpen(
  { config }: Backlog,
  replay: ReplayChoice & { number: number },
  event: Candidate,
  now: number,
): Delivery[] {
  if (whyUnsendable(config, event, now) || (replay.skipSecrets && hasSecretPayload(event))) return [];
  const unaccepted = event.deliveries.filter(({ status }) => status !== "delivered").map(({ handler }) => handler);
  return (replay.handler === undefined ? unaccepted : [replay.handler]).flatMap((key) => {
    const handler = config.handler(key);
    if (!handler || !config.mayReceive(handler, event) || !config.passesFilter(handler, event)) return [];
    const earlier = event.deliveries.find((delivery) => handlerIdOf(delivery.handler) === handler.id);
    const own = earlier?.handler === key ? earlier : undefined;
    if (own?.status === "pending" && event.isHeld) return [];
    if (own?.status === "cancelled" && replay.skipCancelled) return [];
    return (own?.cancelledInReplay ?? -1) >= replay.number ? [] : [reopen(key, earlier, now)];
  });
}

function openPage(backlog: Backlog, id: string, { events, next }: EventPage, now: number): void {
  const replay = backlog.replays.running().find((running) => running.id === id);
  if (!replay) return;
  replay.firstSeq ??= events[0]?.seq;
  replay.nextSeq = next ?? replay.throughSeq + 1;
  for (const event of toCandidates(backlog, events)) {
    const opened = deliveriesToOpen(backlog, replay, event, now);
    replay.scheduled += opened.length;
    if (opened.length === 0) {
      replay.skipped++;
      continue;
    }
    if (!event.isHeld) backlog.held.add(event);
    backlog.change(event, opened, now);
  }
  backlog.replays.set(id, next === null ? { ...replay, status: "completed" } : replay);
  if (next !== null) return;
  const fields = {
    app: backlog.config.current.id,
    replay_id: id,
    scheduled: replay.scheduled,
    skipped: replay.skipped,
  };
  backlog.storage.afterCommit(() => log("replay_completed", fields));
}

/** After a rollback, a filter can have a key of a later release. Without that key the replay would send too much. */
function checkFilterIsKnown({ id, filter }: Replay): void {
  const unknown = Object.keys(filter).find((key) => !Object.hasOwn(filterSchema.shape, key));
  if (unknown === undefined) return;
  throw new Error(`The replay ${id} filters by ${unknown}, which only a later release knows. Stop the replay`);
}

/** Opens one page of the oldest running replay; true if it did. Call with `archiveLock` held and D1 caught up. */
export async function replayStep(instance: AppInstance): Promise<boolean> {
  const { backlog } = instance;
  const replay = runningReplay(backlog);
  if (!replay || backlog.unarchived.archivedSeq < replay.throughSeq || !hasRoomForReplay(backlog)) return false;
  checkFilterIsKnown(replay);
  const range = { first: replay.nextSeq, last: replay.throughSeq, limit: STEP_EVENTS };
  const page = await findArchivedEvents(instance, replay.filter, range);
  instance.transact((current, now) => openPage(current, replay.id, page, now));
  // The alarm frees what ordered handlers had set aside for the replay.
  if (page.next === null) instance.alarm.ringBy(Date.now());
  return true;
}
