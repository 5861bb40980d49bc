import type { DecisionFilter, DecisionList } from "../../model/admin/decision-views.ts";
import type { UserView } from "../../model/admin/people-views.ts";
import type { Decision } from "../../model/people/decision.ts";
import type { People } from "../../model/people/names.ts";
import { waitAtMost } from "../../platform/timers.ts";
import type { ArchiveAddress } from "../../store/archives.ts";
import { addressOf, archivesOf } from "../archive/placement.ts";
import { catchUp } from "../archive/write.ts";
import type { AppInstance } from "../instance.ts";
import { hasHeldDecisions, heldDecision, unrecordedView } from "./decisions.ts";
import { beginErasure, erasureKey, erasureStatus } from "./erasures.ts";
import { describeName, peopleOf, personOf, usersWithAddress } from "./lookup.ts";
import { writeDecisions } from "./write-decisions.ts";

const CATCH_UP_MS = 1000;

/** Writes what is waiting to D1 first, so that an answer shows what has just happened. */
async function catchUpBriefly(instance: AppInstance): Promise<void> {
  if (instance.backlog.unarchived.waitingSince === undefined && !hasHeldDecisions(instance.state.storage)) return;
  const writing = instance.archiveLock(async () => {
    await catchUp(instance);
    await writeDecisions(instance, archivesOf(instance).current);
  });
  // An answer that is a moment behind is still right; the alarm logs and repeats a failed write.
  await waitAtMost(
    CATCH_UP_MS,
    writing.catch(() => {}),
  );
}

export async function prepareDecisions(
  instance: AppInstance,
  filter: Pick<DecisionFilter, "user_id" | "person" | "email">,
): Promise<{ address: ArchiveAddress; people: People | undefined; unrecorded: DecisionList["unrecorded"] }> {
  await catchUpBriefly(instance);
  return { address: addressOf(instance), people: peopleOf(instance, filter), unrecorded: unrecordedView(instance) };
}

export function peekDecision(instance: AppInstance, seq: number): { address: ArchiveAddress; decision?: Decision } {
  return { address: addressOf(instance), decision: heldDecision(instance.state.storage, seq) };
}

export async function findUsers(instance: AppInstance, email: string): Promise<string[]> {
  await catchUpBriefly(instance);
  return usersWithAddress(instance.state.storage, email);
}

export function describeNames(instance: AppInstance, names: string[]): ReturnType<typeof describeName>[] {
  return names.map((name) => describeName(instance.state.storage, name));
}

export async function findPerson(
  instance: AppInstance,
  userId: string,
): Promise<{ address: ArchiveAddress; person: People; erasure: UserView["erasure"] }> {
  const key = await erasureKey(userId);
  await catchUpBriefly(instance);
  const { storage } = instance.state;
  return { address: addressOf(instance), person: personOf(storage, userId), erasure: erasureStatus(storage, key) };
}

export async function eraseUser(instance: AppInstance, userId: string): Promise<void> {
  const key = await erasureKey(userId);
  const { newestSeq } = instance.backlog.unarchived;
  const progress = { userId, requestedAt: Date.now(), newestSeq, events: 0, decisions: 0 };
  instance.write(({ storage, sequence }) => beginErasure(storage, { key, progress }, sequence.last));
  instance.alarm.ringBy(Date.now());
}

/** Does nothing: that the call succeeds tells a Worker that this object knows the filters on people. */
export function knowsPeople(_instance: AppInstance): void {}
