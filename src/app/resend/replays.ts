import { findHandler } from "../../config/revise.ts";
import type { EventFilter } from "../../model/admin/list-filter.ts";
import type { ReplayPreview, ReplayView } from "../../model/admin/replay-views.ts";
import { probeSoon } from "../../model/delivery/outage.ts";
import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { isoTime } from "../../model/values/time.ts";
import type { AppInstance } from "../instance.ts";
import { countReplay } from "./replay-preview.ts";
import type { Replay, ReplayChoice } from "./replay-records.ts";

type Skips = Pick<ReplayChoice, "skipCancelled" | "skipSecrets">;

const KEPT_FINISHED = 100;

function toView(replay: Replay): ReplayView {
  const { id, status, scheduled, skipped, filter, handler, createdAt, firstSeq = 0, nextSeq, throughSeq } = replay;
  const walked = replay.firstSeq === undefined ? 0 : (nextSeq - firstSeq) / (throughSeq + 1 - firstSeq);
  return {
    id,
    status,
    scheduled,
    skipped,
    progress: status === "completed" ? 1 : Math.round(walked * 1000) / 1000,
    filter,
    handler: handler === undefined ? null : handlerIdOf(handler),
    created_at: isoTime(createdAt),
  };
}

function newestFirst(instance: AppInstance): Replay[] {
  return instance.backlog.replays.oldestFirst().reverse();
}

function findReplay(instance: AppInstance, id: string): Replay {
  const replay = instance.backlog.replays.get(id);
  if (replay) return replay;
  throw new ServiceError("ReplayNotFound", `The app has no replay with this id. The last ${KEPT_FINISHED} are kept.`);
}

function toChoice(instance: AppInstance, filter: EventFilter, handlerId?: string, skips?: Skips): ReplayChoice {
  const { handlers } = instance.state.config.current;
  return { filter, handler: handlerId === undefined ? undefined : findHandler(handlers, handlerId).key, ...skips };
}

export function previewReplay(
  instance: AppInstance,
  filter: EventFilter,
  handlerId?: string,
  skips?: Skips,
): Promise<ReplayPreview> {
  return countReplay(instance, toChoice(instance, filter, handlerId, skips));
}

export function startReplay(instance: AppInstance, filter: EventFilter, handlerId?: string, skips?: Skips): ReplayView {
  const choice = toChoice(instance, filter, handlerId, skips);
  const started = instance.transact((backlog, now) => {
    const { handlers } = backlog.config.current;
    const number = (newestFirst(instance)[0]?.number ?? 0) + 1;
    const finished = newestFirst(instance).filter(({ status }) => status !== "running");
    for (const { id } of finished.slice(KEPT_FINISHED)) backlog.replays.delete(id);
    for (const { key } of handlers) if (backlog.traffic(key).down) probeSoon(backlog.editTraffic(key), now);

    const position = { nextSeq: 0, throughSeq: backlog.unarchived.newestSeq, scheduled: 0, skipped: 0 };
    const replay: Replay = {
      id: crypto.randomUUID(),
      number,
      status: "running",
      ...choice,
      createdAt: now,
      ...position,
    };
    backlog.replays.set(replay.id, replay);
    return replay;
  });
  instance.alarm.ringBy(Date.now());
  return toView(started);
}

export { startReplay as startNarrowReplay };

export function listReplays(instance: AppInstance): ReplayView[] {
  return newestFirst(instance).map(toView);
}

export function readReplay(instance: AppInstance, id: string): ReplayView {
  return toView(findReplay(instance, id));
}

/** Stops the walk. Deliveries that it has opened go on. */
export function cancelReplay(instance: AppInstance, id: string): void {
  const replay = findReplay(instance, id);
  if (replay.status !== "running") return;
  instance.backlog.replays.set(id, { ...replay, status: "cancelled" });
  // The alarm frees what ordered handlers had set aside for it.
  instance.alarm.ringBy(Date.now());
}
