/** Decisions in the object: counted against their limit, and held until D1 has them. */
import type { DecisionList } from "../../model/admin/decision-views.ts";
import { DAY_MS } from "../../model/limits.ts";
import { type Decision, type DecisionBatch, MAX_DECISIONS_A_MINUTE } from "../../model/people/decision.ts";
import { isoTime } from "../../model/values/time.ts";
import type { AppInstance } from "../instance.ts";
import { Records, type Storage } from "../storage/storage.ts";

const MINUTE_MS = 60_000;
/** Characters of decisions that wait for D1. Further ones are only counted, so that they take no room from events. */
const MAX_HELD_LENGTH = 50_000_000;
const BATCH_DECISIONS = 500;
const BATCH_LENGTH = 2_000_000;

interface Tally {
  minuteStart: number;
  recorded: number;
  heldLength: number;
  unrecorded?: { count: number; firstAt: number; lastAt: number };
}

function tallies(storage: Storage): Records<Tally> {
  return new Records(storage, "decisions");
}

function editTally(storage: Storage): Tally {
  return tallies(storage).edit("tally", () => ({ minuteStart: 0, recorded: 0, heldLength: 0 }));
}

/** The count goes when the decisions of its time are purged. */
function unrecordedOf(instance: AppInstance, tally: Tally | undefined, now: number): Tally["unrecorded"] {
  const keptSince = now - instance.state.config.current.settings.retention_days * DAY_MS;
  return tally?.unrecorded && tally.unrecorded.lastAt >= keptSince ? tally.unrecorded : undefined;
}

export function recordDecisions(instance: AppInstance, batch: DecisionBatch): void {
  const now = Date.now();
  instance.write(({ storage }) => {
    const tally = editTally(storage);
    if (Math.abs(now - tally.minuteStart) >= MINUTE_MS) Object.assign(tally, { minuteStart: now, recorded: 0 });
    let passedOver = batch.unrecorded;
    for (const decision of batch.decisions) {
      if (tally.recorded >= MAX_DECISIONS_A_MINUTE || tally.heldLength >= MAX_HELD_LENGTH) {
        passedOver++;
        continue;
      }
      const text = JSON.stringify(decision);
      const query = "INSERT OR IGNORE INTO decisions VALUES (?, ?) RETURNING length(decision) AS length";
      for (const { length } of storage.all<{ length: number }>(query, decision.seq, text)) {
        tally.recorded++;
        tally.heldLength += length;
      }
    }
    if (passedOver === 0) return;
    const { count = 0, firstAt = now } = unrecordedOf(instance, tally, now) ?? {};
    tally.unrecorded = { count: count + passedOver, firstAt, lastAt: now };
  });
  if (hasHeldDecisions(instance.state.storage)) instance.alarm.ringBy(Math.max(now, instance.archiveRestsUntil));
}

export function unrecordedView(instance: AppInstance): DecisionList["unrecorded"] {
  const unrecorded = unrecordedOf(instance, tallies(instance.state.storage).get("tally"), Date.now());
  if (!unrecorded) return undefined;
  return { count: unrecorded.count, first_at: isoTime(unrecorded.firstAt), last_at: isoTime(unrecorded.lastAt) };
}

export function hasHeldDecisions(storage: Storage): boolean {
  return storage.all("SELECT 1 FROM decisions LIMIT 1").length > 0;
}

export function heldDecision(storage: Storage, seq: number): Decision | undefined {
  const [row] = storage.all<{ decision: string }>("SELECT decision FROM decisions WHERE seq = ?", seq);
  return row && (JSON.parse(row.decision) as Decision);
}

/** One batch for D1, of the newest: those for an earlier database that is down must not hold them up. */
export function nextHeldDecisions(storage: Storage): Decision[] {
  const decisions: Decision[] = [];
  let length = 0;
  const query = `SELECT decision FROM decisions ORDER BY seq DESC LIMIT ${BATCH_DECISIONS}`;
  for (const { decision } of storage.each<{ decision: string }>(query)) {
    if (length < BATCH_LENGTH) decisions.push(JSON.parse(decision) as Decision);
    length += decision.length;
  }
  return decisions;
}

export function releaseDecisions(storage: Storage, decisions: readonly Decision[]): void {
  const query =
    "DELETE FROM decisions WHERE seq IN (SELECT value FROM json_each(?)) RETURNING length(decision) AS length";
  const released = storage.all<{ length: number }>(query, JSON.stringify(decisions.map(({ seq }) => seq)));
  if (released.length > 0) editTally(storage).heldLength -= released.reduce((total, { length }) => total + length, 0);
}
