/** Walks the oldest running replay through the events in D1, and opens their deliveries. */

import { filterSchema } from "../../model/admin/list-filter.ts";
import { log } from "../../platform/log.ts";
import type { EventPage } from "../../store/find-events.ts";
import { type Archive, type ArchiveSession, NoRoomError } from "../archive/index.ts";
import type { Job, StepResult, Tx } from "../core/index.ts";
import { type DeliveryNeeds, hasRoomForReplay } from "../delivery/index.ts";
import { type CandidateNeeds, deliveriesToOpen, findMatching, toCandidates } from "./candidates.ts";
import { REPLAY_JOB, type Replays } from "./replay-records.ts";

const STEP_EVENTS = 50;

interface Needs extends CandidateNeeds, DeliveryNeeds<"storage" | "unarchived" | "backlog" | "schedule" | "use"> {
  replays: Replays;
  archive: Pick<Archive, "step" | "databaseUnderAudit">;
}

function openPage(tx: Tx, needs: Needs, id: string, { events, next }: EventPage): void {
  const { config, held, backlog, replays } = needs;
  // The replay may have been cancelled while the page was read.
  const replay = replays.running().find((running) => running.id === id);
  if (!replay) return;
  replay.firstSeq ??= events[0]?.seq;
  replay.nextSeq = next ?? replay.throughSeq + 1;

  for (const { isHeld, ...event } of toCandidates(needs, events)) {
    const opened = deliveriesToOpen(needs, replay, { ...event, isHeld }, tx.now);
    replay.scheduled += opened.length;
    if (opened.length === 0) {
      replay.skipped++;
      continue;
    }
    if (!isHeld) held.add(tx, event);
    backlog.change(tx, event, opened);
  }

  replays.set(tx, id, next === null ? { ...replay, status: "completed" } : replay);
  const fields = { app: config.current.id, replay_id: id, scheduled: replay.scheduled, skipped: replay.skipped };
  if (next === null) tx.afterCommit(() => log("replay_completed", fields));
}

async function replayStep(session: ArchiveSession, needs: Needs): Promise<StepResult> {
  const { storage, unarchived, replays, archive } = needs;
  const [replay] = replays.running();
  if (!replay) return "done";
  // After a rollback, a filter can have a key of a later release. Without that key the replay would send too much.
  const unknown = Object.keys(replay.filter).find((key) => !Object.hasOwn(filterSchema.shape, key));
  if (unknown)
    return {
      blockedOn: `The replay ${replay.id} filters by ${unknown}, which only a later release knows. Stop the replay.`,
    };
  // The replay's filter would miss events in a restored database that is not mended yet.
  const restored = archive.databaseUnderAudit;
  if (restored) return { blockedOn: `The database ${restored} was restored to an earlier time, and is being checked.` };

  try {
    // The filter is applied in D1, so D1 must first have the events' latest states.
    if ((await session.writeStep()) === "more") return "more";
  } catch (error) {
    if (!(error instanceof NoRoomError)) throw error;
    if (unarchived.archivedSeq < replay.throughSeq) return { blockedOn: error.message };
  }
  if (!hasRoomForReplay(needs)) {
    return { blockedOn: "The backlog is half full. The replay goes on when open deliveries have finished." };
  }

  const page = await findMatching(session, needs, replay.filter, {
    first: replay.nextSeq,
    last: replay.throughSeq,
    limit: STEP_EVENTS,
  });
  storage.write((tx) => openPage(tx, needs, replay.id, page));
  return page.next === null ? "done" : "more";
}

export function replayJobs(needs: Needs): Job[] {
  if (needs.replays.running().length === 0) return [];
  return [{ name: REPLAY_JOB, dueAt: 0, step: () => needs.archive.step((session) => replayStep(session, needs)) }];
}
