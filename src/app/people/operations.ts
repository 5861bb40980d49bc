import type { DecisionFilter, DecisionList } from "../../model/admin/decision-views.ts";
import type { UserView } from "../../model/admin/people-views.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Decision } from "../../model/people/decision.ts";
import type { People } from "../../model/people/names.ts";
import { waitAtMost } from "../../platform/timers.ts";
import type { ArchiveAddress } from "../../store/archives.ts";
import { addressOf, archivesOf } from "../archive/placement.ts";
import { catchUp } from "../archive/write.ts";
import type { AppInstance } from "../instance.ts";
import { hasHeldDecisions, heldDecision, readDecisionAddresses, unrecordedView } from "./decisions.ts";
import { beginErasure, erasureKey, erasureStatus } from "./erasures.ts";
import { describeName, peopleOf, personOf, usersBehind, usersWithAddress } from "./lookup.ts";
import { writeDecisions } from "./write-decisions.ts";

const CATCH_UP_MS = 1000;
const MAX_NAMED_USERS = 10;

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

/** A person with all that their erasure would find. */
async function wholePerson(instance: AppInstance, userId: string): Promise<People> {
  const decisionAddresses = await readDecisionAddresses(instance, userId);
  return personOf(instance.state.storage, userId, decisionAddresses);
}

export async function prepareDecisions(
  instance: AppInstance,
  filter: Pick<DecisionFilter, "user_id" | "person" | "email">,
): Promise<{ address: ArchiveAddress; people: People | undefined; unrecorded: DecisionList["unrecorded"] }> {
  await catchUpBriefly(instance);
  const people = filter.person === undefined ? peopleOf(instance, filter) : await wholePerson(instance, filter.person);
  return { address: addressOf(instance), people, unrecorded: unrecordedView(instance) };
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
  // The status is read first, so that `completed` never comes with counts from before the end.
  const erasure = erasureStatus(instance.state.storage, key);
  const person = await wholePerson(instance, userId);
  return { address: addressOf(instance), person, erasure };
}

/** An address can have changed hands, and an erasure cannot be undone, so the service does not guess who is meant. */
function notAUserId(users: readonly string[]): ServiceError {
  const user_ids = users.slice(0, MAX_NAMED_USERS);
  const named = user_ids.map((id) => JSON.stringify(id)).join(", ");
  const message = `user_id: this is an address or identity of the ${users.length > 1 ? "users" : "user"} ${named}. Nothing was erased. Erase a user by their own id.`;
  return new ServiceError("InvalidInput", message, { field: "user_id", user_ids });
}

export async function eraseUser(instance: AppInstance, userId: string): Promise<void> {
  const key = await erasureKey(userId);
  await catchUpBriefly(instance);
  const users = usersBehind(instance.state.storage, userId);
  if (users.length > 0) throw notAUserId(users);
  const { newestSeq } = instance.backlog.unarchived;
  const progress = { userId, requestedAt: Date.now(), newestSeq, events: 0, decisions: 0 };
  instance.write(({ storage, sequence }) => beginErasure(storage, { key, throughSeq: sequence.last, progress }));
  instance.alarm.ringBy(Date.now());
}

/** Does nothing: that the call succeeds tells a Worker that this object knows the filters on people. */
export function knowsPeople(_instance: AppInstance): void {}
