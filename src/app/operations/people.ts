/** Searches for people and their decisions, and erasure. */

import type { DecisionFilter, DecisionList } from "../../model/admin/decision-views.ts";
import type { UserView } from "../../model/admin/people-views.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Decision } from "../../model/people/decision.ts";
import type { People } from "../../model/people/names.ts";
import { rulesNaming } from "../../model/rules/mentions.ts";
import { isoTime } from "../../model/values/time.ts";
import type { ArchiveAddress } from "../../store/segments.ts";
import {
  type DecisionKey,
  describeName,
  erasureKey,
  newAddressOf,
  peopleOf,
  personOf,
  readDecisionAddresses,
  usersBehind,
  usersWithAddress,
  writeDecisions,
} from "../people/index.ts";
import type { Needs } from "./needs.ts";

const MAX_NAMED_USERS = 10;
/** One minute's worth of decisions. */
const MAX_CATCH_UP_BATCHES = 6;

type PeopleNeeds = Needs<"storage" | "config" | "archive" | "index" | "decisions" | "erasures">;

/** Writes what is waiting to D1 first, so that an answer shows what has just happened. */
function catchUpBriefly(needs: PeopleNeeds): Promise<void> {
  const { archive, decisions } = needs;
  if (!decisions.has()) return archive.catchUpBriefly();
  return archive.catchUpBriefly(async (session) => {
    for (let written = 0; written < MAX_CATCH_UP_BATCHES && decisions.has(archive.writableRange); written++) {
      await writeDecisions(session, needs, archive.writableRange);
    }
  });
}

/** A person with all that their erasure would find. */
async function wholePerson(needs: PeopleNeeds, userId: string): Promise<People> {
  const addresses = await needs.archive.withLock((session) => readDecisionAddresses(session, needs, userId));
  return personOf(needs.index, userId, addresses);
}

export async function prepareDecisions(
  needs: PeopleNeeds,
  filter: Pick<DecisionFilter, "user_id" | "person" | "email">,
): Promise<{ address: ArchiveAddress; people: People | undefined; unrecorded: DecisionList["unrecorded"] }> {
  await catchUpBriefly(needs);
  const people = filter.person === undefined ? peopleOf(needs.index, filter) : await wholePerson(needs, filter.person);
  const counted = needs.decisions.unrecorded;
  const unrecorded = counted && {
    count: counted.count,
    first_at: isoTime(counted.firstAt),
    last_at: isoTime(counted.lastAt),
  };
  return { address: needs.archive.placement.address, people, unrecorded };
}

export function peekDecision(
  { archive, decisions }: Needs<"archive" | "decisions">,
  seq: number,
): { address: ArchiveAddress; decision?: Decision } {
  return { address: archive.placement.address, decision: decisions.find(seq) };
}

export function readNewAddress({ index }: Needs<"index">, decision: DecisionKey): string | undefined {
  return newAddressOf(index, decision);
}

export async function findUsers(needs: PeopleNeeds, email: string): Promise<string[]> {
  await catchUpBriefly(needs);
  return usersWithAddress(needs.index, email);
}

export function describeNames({ index }: Needs<"index">, names: string[]): ReturnType<typeof describeName>[] {
  return names.map((name) => describeName(index, name));
}

export async function findPerson(
  needs: PeopleNeeds,
  userId: string,
): Promise<{ address: ArchiveAddress; person: People; erasure: UserView["erasure"]; rules?: string[] }> {
  const key = await erasureKey(userId);
  await catchUpBriefly(needs);
  // The status is read first, so that `completed` never comes with counts from before the end.
  const erasure = needs.erasures.status(key);
  const person = await wholePerson(needs, userId);
  return {
    address: needs.archive.placement.address,
    person,
    erasure,
    rules: rulesNaming(needs.config.current.rules, person.addresses),
  };
}

/** An address can have changed hands, and an erasure cannot be undone, so the service does not guess who is meant. */
function notAUserId(users: readonly string[]): ServiceError {
  const user_ids = users.slice(0, MAX_NAMED_USERS);
  const named = user_ids.map((id) => JSON.stringify(id)).join(", ");
  const message = `user_id: this is an address or identity of the ${users.length > 1 ? "users" : "user"} ${named}. Nothing was erased. Erase a user by their own id.`;
  return new ServiceError("InvalidInput", message, { field: "user_id", user_ids });
}

/** Gives the rules that go on naming the person. An object of release 0.2.0 gives nothing. */
export async function eraseUser(
  needs: PeopleNeeds & Needs<"sequence" | "unarchived">,
  userId: string,
): Promise<string[] | undefined> {
  const { storage, sequence, unarchived, index, erasures } = needs;
  const key = await erasureKey(userId);
  await catchUpBriefly(needs);
  const users = usersBehind(index, userId);
  if (users.length > 0) throw notAUserId(users);
  // Read first, so that a request which fails has started nothing.
  const rules = rulesNaming(needs.config.current.rules, personOf(index, userId).addresses);
  storage.write((tx) => {
    const progress = { userId, requestedAt: tx.now, newestSeq: unarchived.newestSeq, events: 0, decisions: 0 };
    erasures.begin(tx, { key, throughSeq: sequence.last, progress });
  });
  return rules;
}
