import { findHandler } from "../../config/revise.ts";
import type { EventFilter } from "../../model/admin/list-filter.ts";
import type { ReplayPreview, ReplayView } from "../../model/admin/replay-views.ts";
import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { isoTime } from "../../model/values/time.ts";
import { probeNow } from "../delivery/index.ts";
import { countReplay, KEPT_FINISHED_REPLAYS, type Replay, type ReplayChoice } from "../replays/index.ts";
import type { Needs } from "./needs.ts";

type Skips = Pick<ReplayChoice, "skipCancelled" | "skipSecrets">;

function toView({ replays }: Needs<"replays">, replay: Replay): ReplayView {
  const { id, status, scheduled, skipped, filter, handler, createdAt, firstSeq = 0, nextSeq, throughSeq } = replay;
  const walked = replay.firstSeq === undefined ? 0 : (nextSeq - firstSeq) / (throughSeq + 1 - firstSeq);
  return {
    id,
    status,
    waiting_on: (status === "running" && replays.waitingOn) || null,
    scheduled,
    skipped,
    progress: status === "completed" ? 1 : Math.round(walked * 1000) / 1000,
    filter,
    handler: handler === undefined ? null : handlerIdOf(handler),
    created_at: isoTime(createdAt),
  };
}

function findReplay({ replays }: Needs<"replays">, id: string): Replay {
  const replay = replays.get(id);
  if (replay) return replay;
  throw new ServiceError(
    "ReplayNotFound",
    `The app has no replay with this id. The last ${KEPT_FINISHED_REPLAYS} are kept.`,
  );
}

function toChoice({ config }: Needs<"config">, filter: EventFilter, handlerId?: string, skips?: Skips): ReplayChoice {
  return {
    filter,
    handler: handlerId === undefined ? undefined : findHandler(config.current.handlers, handlerId).key,
    ...skips,
  };
}

export function previewReplay(
  needs: Needs<"config" | "held" | "unarchived" | "archive" | "peopleOf">,
  filter: EventFilter,
  handlerId?: string,
  skips?: Skips,
): Promise<ReplayPreview> {
  return countReplay(needs, toChoice(needs, filter, handlerId, skips));
}

export function startReplay(
  needs: Needs<"storage" | "config" | "unarchived" | "states" | "dispatcher" | "archive" | "replays">,
  filter: EventFilter,
  handlerId?: string,
  skips?: Skips,
): ReplayView {
  const { storage, config, unarchived, archive, replays } = needs;
  const choice = toChoice(needs, filter, handlerId, skips);
  const replay = storage.write((tx) => {
    for (const { key } of config.current.handlers) probeNow(tx, needs, key);
    // A replay may follow the restore of a database at once, before the cron has noticed the restore.
    archive.startSurveys(tx);
    return replays.start(tx, choice, unarchived.newestSeq);
  });
  return toView(needs, replay);
}

export function listReplays(needs: Needs<"replays">): ReplayView[] {
  return needs.replays
    .oldestFirst()
    .reverse()
    .map((replay) => toView(needs, replay));
}

export function readReplay(needs: Needs<"replays">, id: string): ReplayView {
  return toView(needs, findReplay(needs, id));
}

/** The replay opens no more deliveries. Those that it has opened go on. */
export function cancelReplay(needs: Needs<"storage" | "replays">, id: string): void {
  const replay = findReplay(needs, id);
  if (replay.status !== "running") return;
  needs.storage.write((tx) => {
    needs.replays.set(tx, id, { ...replay, status: "cancelled" });
    // A job frees the deliveries that ordered handlers had parked for the replay.
    tx.wakeAt(tx.now);
  });
}
