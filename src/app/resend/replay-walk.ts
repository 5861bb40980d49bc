import { reopen } from "../../model/delivery/retry-rules.ts";
import { type Delivery, handlerIdOf, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { MAX_BACKLOG_BYTES, MAX_OPEN_DELIVERIES } from "../../model/limits.ts";
import { log } from "../../platform/log.ts";
import type { EventPage } from "../../store/find-events.ts";
import { findArchivedEvents } from "../archive/reads.ts";
import type { Backlog, Replay } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";

const STEP_EVENTS = 100;

export function runningReplay(backlog: Backlog): Replay | undefined {
  const running = backlog.replays.values().filter(({ status }) => status === "running");
  return running.sort((a, b) => a.createdAt - b.createdAt)[0];
}

function deliveriesToOpen({ config }: Backlog, replay: Replay, event: StoredEvent, now: number): Delivery[] {
  const unaccepted = event.deliveries.filter(({ status }) => status !== "delivered").map(({ handler }) => handler);
  return (replay.handler === undefined ? unaccepted : [replay.handler]).flatMap((key) => {
    const handler = config.handler(key);
    if (!handler || !config.mayReceive(handler, event) || !config.passesFilter(handler, event)) return [];
    const earlier = event.deliveries.find((delivery) => handlerIdOf(delivery.handler) === handler.id);
    return earlier?.handler === key && earlier.status === "pending" ? [] : [reopen(key, earlier, now)];
  });
}

function openPage(backlog: Backlog, id: string, { events, next }: EventPage, now: number): void {
  const stored = backlog.replays.get(id);
  if (stored?.status !== "running") return;
  const replay = { ...stored, firstSeq: stored.firstSeq ?? events[0]?.seq, nextSeq: next ?? stored.throughSeq + 1 };
  const held = backlog.held.states(events.map(({ seq }) => seq));
  for (const archived of events) {
    const event = { ...archived, ...held.get(archived.seq) };
    const opened = deliveriesToOpen(backlog, replay, event, now);
    replay.scheduled += opened.length;
    if (opened.length === 0) {
      replay.skipped++;
      continue;
    }
    if (!held.has(event.seq)) backlog.held.restore(event);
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

/** Opens one page of the oldest running replay; true if it did. Call with `archiveLock` held and D1 caught up. */
export async function replayStep(instance: AppInstance): Promise<boolean> {
  const { backlog } = instance;
  const replay = runningReplay(backlog);
  if (!replay || backlog.unarchived.archivedSeq < replay.throughSeq) return false;
  // Half of the backlog's room is always left to live traffic.
  if (backlog.schedule.openTotal > MAX_OPEN_DELIVERIES / 2 || backlog.storage.bytes > MAX_BACKLOG_BYTES / 2)
    return false;

  const range = { first: replay.nextSeq, last: replay.throughSeq, limit: STEP_EVENTS };
  const page = await findArchivedEvents(instance, replay.filter, range);
  instance.transact((current, now) => openPage(current, replay.id, page, now));
  return true;
}
