/** Takes in the decisions that Workers report, and moves them to D1. */

import type { DecisionBatch, ReportedDecision, SignUp } from "../../model/people/decision.ts";
import type { SeqRange } from "../../store/keys.ts";
import type { Archive, ArchiveSession } from "../archive/index.ts";
import type { Job, StepResult, Storage, Tx } from "../core/index.ts";
import { addFurtherAddresses, addOwnAddresses } from "./decision-addresses.ts";
import type { HeldDecisions } from "./held-decisions.ts";
import { type ErasureCheck, type ErasureCheckNeeds, prepareErasureCheck, withoutErased } from "./late-decisions.ts";
import { usersWithAddress } from "./lookup.ts";

export interface DecisionNeeds extends ErasureCheckNeeds {
  storage: Storage;
  decisions: HeldDecisions;
}

/** A user's address is of use to their erasure only while it runs, or before it is asked for. */
function recordOwnAddress(
  tx: Tx,
  { index }: DecisionNeeds,
  check: ErasureCheck,
  { seq, userId, address }: SignUp,
  at: number,
): void {
  const isGone = check.isUserErased(userId, seq)
    ? !check.isErasureRunning(userId)
    : check.isAddressErased(address, seq);
  if (!isGone) addOwnAddresses(tx, index, userId, [address], at);
}

/** False if the decision was there already, or its person has been erased. */
function recordDecision(tx: Tx, needs: DecisionNeeds, check: ErasureCheck, reported: ReportedDecision): boolean {
  const { index, decisions } = needs;
  const { furtherAddresses = [], newAddress, ...given } = reported;
  const { seq, at, subjectId: userId, email: address } = given;
  const decision = withoutErased(index, check, given);
  if (!decision && userId !== null && address !== null)
    recordOwnAddress(tx, needs, check, { seq, userId, address }, at);
  if (!decision || !decisions.hold(tx, decision)) return false;
  // The search finds a decision through its user already, if events have tied the address to that user.
  const isNeeded = (further: string): boolean =>
    further === newAddress || !usersWithAddress(index, further).includes(userId ?? "");
  const addresses = [...new Set(furtherAddresses.concat(newAddress ?? []))];
  const kept = addresses.filter((further) => !check.isAddressErased(further, seq) && isNeeded(further));
  addFurtherAddresses(tx, index, decision, kept, newAddress);
  return true;
}

export async function recordDecisions(
  needs: DecisionNeeds,
  { decisions, signUps = [], unrecorded }: DecisionBatch,
): Promise<void> {
  const userIds = [...decisions.flatMap((one) => [one.subjectId, one.actorId]), ...signUps.map((one) => one.userId)];
  const addresses = [
    ...decisions.flatMap(({ email, newAddress = null, furtherAddresses = [] }) => [
      email,
      newAddress,
      ...furtherAddresses,
    ]),
    ...signUps.map(({ address }) => address),
  ];
  const check = await prepareErasureCheck(needs, userIds, addresses);
  needs.storage.write((tx) => {
    if (decisions.length + unrecorded > 0) {
      needs.decisions.withinLimits(tx, decisions, unrecorded, (decision) => recordDecision(tx, needs, check, decision));
    }
    // A sign-up is indexed to tie its user to earlier refusals. An app that has stored no decision needs none.
    if (needs.decisions.mayBeStored) for (const signUp of signUps) recordOwnAddress(tx, needs, check, signUp, tx.now);
  });
}

/** The first addresses of the decisions about a user, in the object and in every database. */
export async function readDecisionAddresses(
  session: ArchiveSession,
  { decisions }: Pick<DecisionNeeds, "decisions">,
  userId: string,
): Promise<string[]> {
  return [...decisions.addressesOf(userId), ...(await session.decisionAddressesOf(userId))];
}

/** Writes one batch of the held decisions in the range. False if D1 took only a part of it. */
export async function writeDecisions(session: ArchiveSession, needs: DecisionNeeds, range: SeqRange): Promise<boolean> {
  const { storage, index, decisions } = needs;
  const held = decisions.batch(range);
  // Release 0.2.0 held a decision without this check.
  const check = await prepareErasureCheck(
    needs,
    held.flatMap(({ subjectId, actorId }) => [subjectId, actorId]),
    [],
  );
  const cleared = held.map((decision) => withoutErased(index, check, decision));
  const kept = cleared.filter((decision) => decision !== undefined);
  const written = await session.writeDecisions(kept);
  const erased = held.filter((_, position) => cleared[position] === undefined);
  storage.write((tx) => decisions.release(tx, [...written, ...erased]));
  return written.length === kept.length;
}

export function decisionJobs(needs: DecisionNeeds & { archive: Pick<Archive, "step" | "writableRange"> }): Job[] {
  const { decisions, archive } = needs;
  if (!decisions.has()) return [];
  // Decisions after an event that still waits for D1 are in neither range. They follow that event.
  const current = (): SeqRange => archive.writableRange;
  const earlier = (): SeqRange => ({ first: 0, last: current().first - 1 });
  const writeCurrent = async (session: ArchiveSession): Promise<StepResult> => {
    await writeDecisions(session, needs, current());
    return decisions.has(current()) ? "more" : "done";
  };
  const writeEarlier = async (session: ArchiveSession): Promise<StepResult> => {
    if (!(await writeDecisions(session, needs, earlier()))) throw new Error("An earlier database is down");
    return decisions.has(earlier()) ? "more" : "done";
  };

  const jobs: Job[] = [];
  if (decisions.has(current()))
    jobs.push({ name: "decisions", dueAt: 0, urgent: true, step: () => archive.step(writeCurrent) });
  if (decisions.has(earlier())) jobs.push({ name: "late decisions", dueAt: 0, step: () => archive.step(writeEarlier) });
  return jobs;
}
