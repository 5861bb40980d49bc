/** Decisions in the object: counted against their limit, and held until D1 has them. */
import pLimit from "p-limit";
import type { DecisionList } from "../../model/admin/decision-views.ts";
import { DAY_MS, REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import {
  type Decision,
  type DecisionBatch,
  MAX_DECISIONS_A_MINUTE,
  type ReportedDecision,
  type SignUp,
} from "../../model/people/decision.ts";
import { decisionWithout } from "../../model/people/erase.ts";
import type { People } from "../../model/people/names.ts";
import { isoTime } from "../../model/values/time.ts";
import { MAX_SEQ, type SeqRange } from "../../store/keys.ts";
import { decisionAddressesOf } from "../../store/people/matching.ts";
import { archivesOf } from "../archive/placement.ts";
import type { AppInstance } from "../instance.ts";
import { Records, type Storage } from "../storage/storage.ts";
import { addFurtherAddresses, addOwnAddresses } from "./decision-addresses.ts";
import { type ErasureCheck, prepareErasureCheck, withoutErased } from "./late-decisions.ts";
import { usersWithAddress } from "./lookup.ts";

const MINUTE_MS = 60_000;
/** Characters of decisions that wait for D1. Further ones are only counted, so that they take no room from events. */
const MAX_HELD_LENGTH = 50_000_000;
const BATCH_DECISIONS = 500;
const BATCH_LENGTH = 2_000_000;
const EVERY_SEQ = { first: 0, last: MAX_SEQ };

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

function keptSince({ state }: AppInstance, now: number): number {
  return now - state.config.current.settings.retention_days * DAY_MS;
}

/** The count goes when the decisions of its time are purged. */
function unrecordedOf(instance: AppInstance, tally: Tally | undefined, now: number): Tally["unrecorded"] {
  return tally?.unrecorded && tally.unrecorded.lastAt >= keptSince(instance, now) ? tally.unrecorded : undefined;
}

/** A user's address is of use to their erasure only while it runs, or before it is asked for. */
function recordOwnAddress(storage: Storage, check: ErasureCheck, { seq, userId, address }: SignUp, now: number): void {
  const isGone = check.isUserErased(userId, seq)
    ? !check.isErasureRunning(userId)
    : check.isAddressErased(address, seq);
  if (!isGone) addOwnAddresses(storage, userId, [address], now);
}

/** False if the decision was there already, or its person has been erased. */
function record(storage: Storage, tally: Tally, check: ErasureCheck, reported: ReportedDecision): boolean {
  const { furtherAddresses = [], ...given } = reported;
  const { seq, at, subjectId: userId, email: address } = given;
  const decision = withoutErased(storage, check, given);
  if (!decision && userId !== null && address !== null) recordOwnAddress(storage, check, { seq, userId, address }, at);
  if (!decision || !hold(storage, tally, decision)) return false;
  // The search finds a decision through its user already, if events have tied the address to that user.
  const isNeeded = (further: string): boolean =>
    !check.isAddressErased(further, seq) && !usersWithAddress(storage, further).includes(userId ?? "");
  addFurtherAddresses(storage, decision, furtherAddresses.filter(isNeeded));
  return true;
}

function recordWithinLimit(instance: AppInstance, check: ErasureCheck, batch: DecisionBatch, now: number): void {
  const recorded = instance.write(({ storage }) => {
    const tally = editTally(storage);
    if (Math.abs(now - tally.minuteStart) >= MINUTE_MS) Object.assign(tally, { minuteStart: now, recorded: 0 });
    let passedOver = batch.unrecorded;
    for (const decision of batch.decisions) {
      if (tally.recorded >= MAX_DECISIONS_A_MINUTE || tally.heldLength >= MAX_HELD_LENGTH) passedOver++;
      else if (record(storage, tally, check, decision)) tally.recorded++;
    }
    const { count = 0, firstAt = now } = unrecordedOf(instance, tally, now) ?? {};
    if (passedOver > 0) tally.unrecorded = { count: count + passedOver, firstAt, lastAt: now };
    return passedOver < batch.unrecorded + batch.decisions.length;
  });
  if (recorded) instance.alarm.ringBy(now);
}

/** A sign-up is indexed to tie its user to earlier refusals. An app that has stored no decision needs none. */
function recordSignUps(instance: AppInstance, check: ErasureCheck, signUps: readonly SignUp[], now: number): void {
  const lastDecidedAt = tallies(instance.state.storage).get("tally")?.minuteStart ?? 0;
  if (lastDecidedAt + MINUTE_MS < keptSince(instance, now)) return;
  instance.write(({ storage }) => {
    for (const signUp of signUps) recordOwnAddress(storage, check, signUp, now);
  });
}

export async function recordDecisions(instance: AppInstance, batch: DecisionBatch): Promise<void> {
  const { decisions, signUps = [] } = batch;
  const userIds = [...decisions.flatMap((one) => [one.subjectId, one.actorId]), ...signUps.map((one) => one.userId)];
  const addresses = [
    ...decisions.flatMap(({ email, furtherAddresses = [] }) => [email, ...furtherAddresses]),
    ...signUps.map(({ address }) => address),
  ];
  const check = await prepareErasureCheck(instance.state.storage, userIds, addresses);
  const now = Date.now();
  if (decisions.length + batch.unrecorded > 0) recordWithinLimit(instance, check, batch, now);
  if (signUps.length > 0) recordSignUps(instance, check, signUps, now);
}

/** The first addresses of the decisions about a user, in the object and in every database. */
export async function readDecisionAddresses(instance: AppInstance, userId: string): Promise<string[]> {
  const query = `SELECT DISTINCT decision ->> 'email' AS email FROM decisions
    WHERE decision ->> 'subjectId' = ? AND email IS NOT NULL`;
  const held = instance.state.storage.all<{ email: string }>(query, userId).map(({ email }) => email);
  const archived = await pLimit(REQUESTS_PER_INVOCATION).map(archivesOf(instance).all, (archive) =>
    decisionAddressesOf(archive, userId),
  );
  return [...held, ...archived.flat()];
}

export function unrecordedView(instance: AppInstance): DecisionList["unrecorded"] {
  const unrecorded = unrecordedOf(instance, tallies(instance.state.storage).get("tally"), Date.now());
  if (!unrecorded) return undefined;
  return { count: unrecorded.count, first_at: isoTime(unrecorded.firstAt), last_at: isoTime(unrecorded.lastAt) };
}

export function hasHeldDecisions(storage: Storage, { first, last }: SeqRange = EVERY_SEQ): boolean {
  return storage.all("SELECT 1 FROM decisions WHERE seq BETWEEN ? AND ? LIMIT 1", first, last).length > 0;
}

export function heldDecision(storage: Storage, seq: number): Decision | undefined {
  const [row] = storage.all<{ decision: string }>("SELECT decision FROM decisions WHERE seq = ?", seq);
  return row && (JSON.parse(row.decision) as Decision);
}

/** One batch, oldest first. */
export function heldDecisions(storage: Storage, { first, last }: SeqRange): Decision[] {
  const decisions: Decision[] = [];
  let length = 0;
  const query = `SELECT decision FROM decisions WHERE seq BETWEEN ? AND ? ORDER BY seq LIMIT ${BATCH_DECISIONS}`;
  for (const { decision } of storage.each<{ decision: string }>(query, first, last)) {
    if (length < BATCH_LENGTH) decisions.push(JSON.parse(decision) as Decision);
    length += decision.length;
  }
  return decisions;
}

/** False if it was there already. */
function hold(storage: Storage, tally: Tally, decision: Decision): boolean {
  const query = "INSERT OR IGNORE INTO decisions VALUES (?, ?) RETURNING length(decision) AS length";
  const [row] = storage.all<{ length: number }>(query, decision.seq, JSON.stringify(decision));
  tally.heldLength += row?.length ?? 0;
  return row !== undefined;
}

/** Takes a person out of the held decisions. Gives how many were theirs. */
export function eraseHeldDecisions(instance: AppInstance, person: People): number {
  let erased = 0;
  for (let batch = heldDecisions(instance.state.storage, EVERY_SEQ); batch.length > 0; ) {
    for (const decision of batch) {
      const rest = decisionWithout(person, decision);
      if (rest === decision) continue;
      instance.write(({ storage }) => releaseDecisions(storage, [decision]));
      if (rest) instance.write(({ storage }) => hold(storage, editTally(storage), rest));
      else erased++;
    }
    batch = heldDecisions(instance.state.storage, { ...EVERY_SEQ, first: (batch.at(-1) as Decision).seq + 1 });
  }
  return erased;
}

export function releaseDecisions(storage: Storage, decisions: readonly Decision[]): void {
  const query =
    "DELETE FROM decisions WHERE seq IN (SELECT value FROM json_each(?)) RETURNING length(decision) AS length";
  const released = storage.all<{ length: number }>(query, JSON.stringify(decisions.map(({ seq }) => seq)));
  if (released.length > 0) editTally(storage).heldLength -= released.reduce((total, { length }) => total + length, 0);
}
