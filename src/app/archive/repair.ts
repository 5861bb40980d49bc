/**
 * Brings a database that was down, or was restored to an earlier time, back in line with the object. One bounded step
 * a call; call these with `archiveLock` held.
 */
import { end } from "../../model/delivery/retry-rules.ts";
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { log } from "../../platform/log.ts";
import type { SeqRange } from "../../store/keys.ts";
import { matchEvents } from "../../store/match-events.ts";
import { readEvents } from "../../store/read-events.ts";
import type { Written } from "../../store/survey.ts";
import { withTagFields, writeEvents } from "../../store/write-events.ts";
import { weightOf } from "../delivery/held-events.ts";
import type { AppInstance } from "../instance.ts";
import { notePeople } from "../people/indexing.ts";
import { markUp } from "./databases/sizes.ts";
import { editPlacement, editSegment, type Part, partsOf } from "./placement.ts";
import { keptSince, releaseFinished } from "./retention.ts";
import { noteSealedIn } from "./secret-expiry.ts";

const STEP_EVENTS = 200;
const STEP_LENGTH = 2_000_000;
const OUTCOME_LOST = "its outcome was lost when the database was restored to an earlier time";

/** The last write to a database, unless a purge may have removed its event. */
export function checkableWrite(instance: AppInstance, database: string): Written | undefined {
  const written = instance.backlog.unarchived.lastWriteTo(database);
  return written && written.acceptedAt >= keptSince(instance) ? written : undefined;
}

/** The part of an archive that D1 has confirmed. */
export function confirmedRange({ backlog }: AppInstance, { first, last }: SeqRange): SeqRange {
  return { first, last: Math.min(last, backlog.unarchived.archivedSeq) };
}

export function startRepair(instance: AppInstance, database: string): void {
  const ranges = partsOf(instance).map(({ archive }) => confirmedRange(instance, archive));
  instance.transact(({ unarchived }, now) => {
    unarchived.setLastWrite(database, undefined);
    editPlacement(instance, ({ segments }) => {
      for (const [index, segment] of segments.entries()) {
        if (segment.database !== database) continue;
        segment.behind = ranges[index];
        segment.audit = { status: "pending", first: 0 };
        // What was purged may be back.
        segment.heldThrough = segment.released = undefined;
      }
    });
    instance.alarm.ringBy(now);
  });
}

function heldWithin({ backlog: { held } }: AppInstance, { first, last }: SeqRange): StoredEvent[] {
  const seqs: number[] = [];
  let length = 0;
  for (const event of held.statesAfter(first - 1)) {
    if (event.seq > last || seqs.length === STEP_EVENTS || length > STEP_LENGTH) break;
    seqs.push(event.seq);
    length += weightOf(event);
  }
  return held.read(seqs);
}

/** Writes the object's copies again. An event that the database lacks is put back whole. */
export async function resendStep(instance: AppInstance, { segment, archive }: Part, behind: SeqRange): Promise<void> {
  const events = heldWithin(instance, behind);
  const last = events.at(-1);
  noteSealedIn(instance, segment, events);
  const added = notePeople(instance, { added: events, changed: events });
  const earlier = checkableWrite(instance, segment.database);
  // As changes too, which drops the tags that their older states had.
  const changed = events.map(withTagFields);
  const { restored } = await writeEvents(archive, { added, changed, attempts: [] }, earlier);
  instance.transact(({ unarchived }) => {
    releaseFinished(instance, segment, events);
    if (last) unarchived.setLastWrite(segment.database, last);
    editSegment(instance, segment.id, (stored) => {
      stored.behind = last && last.seq < behind.last ? { ...behind, first: last.seq + 1 } : undefined;
    });
  });
  if (restored) startRepair(instance, segment.database);
  markUp(instance, segment.database);
}

/**
 * Fails the deliveries that the database has as open, and that the object finished and let go. Whether they arrived
 * is no longer known, so they are not sent unasked; a replay of failed events reaches them.
 */
export async function auditStep(instance: AppInstance, { segment, archive }: Part): Promise<void> {
  const { status, first } = segment.audit ?? { status: "pending", first: 0 };
  const range = confirmedRange(instance, { first: Math.max(first, archive.first), last: archive.last });
  const { matches } = await matchEvents(archive, { ...range, status, limit: STEP_EVENTS });
  const seqs: number[] = [];
  let length = 0;
  const held = instance.backlog.held.states(matches.map(({ seq }) => seq));
  for (const { seq, bytes } of matches.slice(0, STEP_EVENTS)) {
    if (length > STEP_LENGTH) break;
    seqs.push(seq);
    length += held.has(seq) ? 0 : bytes;
  }
  const unheld = seqs.filter((seq) => !held.has(seq));
  const changed = (await readEvents(archive, unheld))
    .filter(({ deliveries }) => deliveries.some((delivery) => delivery.status === "pending"))
    .map((event) => ({
      ...withTagFields(event),
      revision: event.revision + 1,
      deliveries: event.deliveries.map((delivery) => end(delivery, "failed", OUTCOME_LOST)),
    }));
  await writeEvents(archive, { added: [], changed, attempts: [] });
  if (changed.length > 0) {
    log("archive_repaired", { app: instance.name, database: segment.database, events: changed.length });
  }
  const next = matches[seqs.length]?.seq;
  editSegment(instance, segment.id, (stored) => {
    // An event with one failed delivery is `failed`, whatever its others are.
    const nextWalk = status === "pending" ? ({ status: "failed", first: 0 } as const) : undefined;
    stored.audit = next === undefined ? nextWalk : { status, first: next };
  });
}
