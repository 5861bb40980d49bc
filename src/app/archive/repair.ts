/** Brings a database that was down, or was restored to an earlier time, back in line with the object. */

import { end } from "../../model/delivery/retry-rules.ts";
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { log } from "../../platform/log.ts";
import type { SeqRange } from "../../store/keys.ts";
import { matchEvents } from "../../store/match-events.ts";
import { readEvents } from "../../store/read-events.ts";
import type { Written } from "../../store/survey.ts";
import { withTagFields, writeEvents } from "../../store/write-events.ts";
import { type StepResult, type Tx, takePage } from "../core/index.ts";
import { weightOf } from "../events/index.ts";
import type { SegmentState } from "./placement.ts";
import { releaseFinished } from "./retention.ts";
import type { ArchiveNeeds, OpenSegment, Session } from "./session.ts";

const STEP_EVENTS = 50;
const STEP_LENGTH = 500_000;
const OUTCOME_LOST = "its outcome was lost when the database was restored to an earlier time";

/** The last write to a database, unless a purge may have removed its event. If it is missing there, the database was restored. */
export function checkableWrite(
  { unarchived, config }: Pick<ArchiveNeeds, "unarchived" | "config">,
  database: string,
): Written | undefined {
  const written = unarchived.lastWriteTo(database);
  return written && written.acceptedAt >= config.keptSince ? written : undefined;
}

/** The part of a range that D1 has confirmed. */
export function confirmedRange({ unarchived }: Pick<ArchiveNeeds, "unarchived">, { first, last }: SeqRange): SeqRange {
  return { first, last: Math.min(last, unarchived.archivedSeq) };
}

export function startRepair(tx: Tx, session: Session, database: string): void {
  const { unarchived, placement } = session.needs;
  unarchived.setLastWrite(tx, database, undefined);
  for (const segment of session.openSegments().filter(({ state }) => state.database === database)) {
    placement.editSegment(tx, segment.state.id, (stored) => {
      stored.behind = confirmedRange(session.needs, segment);
      stored.audit = { status: "pending", first: 0 };
      // Events that were purged may be back.
      stored.heldThrough = stored.released = undefined;
    });
  }
  tx.wakeAt(tx.now);
}

/** Call before events are written, because the write may land although its answer is lost. */
export function includeSecretsInWipe(
  tx: Tx,
  { placement }: Pick<ArchiveNeeds, "placement">,
  id: number,
  events: readonly StoredEvent[],
): void {
  const first = events.find(({ sealed }) => sealed !== null);
  if (first) placement.includeInWipe(tx, id, first);
}

/** Writes the object's copies again. An event that the database lacks is put back whole. */
async function rewriteStep(session: Session, segment: OpenSegment, behind: SeqRange): Promise<void> {
  const { needs } = session;
  const { storage, held, unarchived, placement, sizes } = needs;
  const { id, database } = segment.state;
  const { items } = takePage(held.statesAfter(behind.first - 1), {
    count: STEP_EVENTS,
    weight: { of: weightOf, most: STEP_LENGTH },
    takes: ({ seq }) => seq <= behind.last,
  });
  const events = held.read(items.map(({ seq }) => seq));
  const added = storage.write((tx) => {
    includeSecretsInWipe(tx, needs, id, events);
    return needs.beforeWrite(tx, { added: events, changed: events });
  });
  // They are written as changes too, which drops the tags that their older states had.
  const batch = { added, changed: events.map(withTagFields), attempts: [] };
  const { restored } = await writeEvents(segment, batch, checkableWrite(needs, database));

  const last = events.at(-1);
  storage.write((tx) => {
    releaseFinished(tx, needs, segment.state, events);
    if (last) unarchived.setLastWrite(tx, database, last);
    placement.editSegment(tx, id, (stored) => {
      stored.behind = last && last.seq < behind.last ? { ...behind, first: last.seq + 1 } : undefined;
    });
    if (restored) startRepair(tx, session, database);
    sizes.markUp(tx, database);
  });
}

/**
 * Fails the deliveries that the database has as open, and that the object finished and released. Whether they arrived
 * is no longer known, so they are not sent unasked. A replay of failed events reaches them.
 */
async function auditStep(
  { needs }: Session,
  segment: OpenSegment,
  { status, first }: NonNullable<SegmentState["audit"]>,
): Promise<void> {
  const { storage, config, held, placement } = needs;
  const range = confirmedRange(needs, { first: Math.max(first, segment.first), last: segment.last });
  const { matches } = await matchEvents(segment, { ...range, status, limit: STEP_EVENTS });
  const stillHeld = held.states(matches.map(({ seq }) => seq));
  const { items, next } = takePage(matches, {
    count: STEP_EVENTS,
    weight: { of: ({ seq, bytes }) => (stillHeld.has(seq) ? 0 : bytes), most: STEP_LENGTH },
  });

  const released = items.map(({ seq }) => seq).filter((seq) => !stillHeld.has(seq));
  const changed = (await readEvents(segment, released))
    .filter(({ deliveries }) => deliveries.some((delivery) => delivery.status === "pending"))
    .map((event) => ({
      ...withTagFields(event),
      revision: event.revision + 1,
      deliveries: event.deliveries.map((delivery) => end(delivery, "failed", OUTCOME_LOST)),
    }));
  await writeEvents(segment, { added: [], changed, attempts: [] });
  if (changed.length > 0) {
    log("archive_repaired", { app: config.current.id, database: segment.state.database, events: changed.length });
  }

  // An event with one failed delivery is `failed` whatever its others are, so those events are searched next.
  const nextSearch = status === "pending" ? ({ status: "failed", first: 0 } as const) : undefined;
  storage.write((tx) =>
    placement.editSegment(tx, segment.state.id, (stored) => {
      stored.audit = next ? { status, first: next.seq } : nextSearch;
    }),
  );
}

export async function repairStep(session: Session, segment: OpenSegment): Promise<StepResult> {
  const { behind, audit } = segment.state;
  if (behind) await rewriteStep(session, segment, behind);
  else if (audit) await auditStep(session, segment, audit);
  return behind || audit ? "more" : "done";
}
