/** Works out from the address index who is meant by a user id or an address. */
import type { EventFilter } from "../../model/admin/list-filter.ts";
import {
  addressIn,
  addressName,
  foldAddress,
  identityIdIn,
  identityName,
  isAddress,
  isSerialId,
  isUserName,
  type People,
} from "../../model/people/names.ts";
import type { AppInstance } from "../instance.ts";
import type { Storage } from "../storage/storage.ts";
import { namesOf, ownersOf } from "./links.ts";

function distinct(values: readonly string[]): string[] {
  return [...new Set(values)];
}

function identityIdsAmong(names: readonly string[]): string[] {
  return names.flatMap((name) => identityIdIn(name) ?? []);
}

/** The users to whom an identity belongs, by the strongest evidence that there is. */
function usersOfIdentity(storage: Storage, id: string): string[] {
  const linked = ownersOf(storage, [identityName(id)]);
  const byAddress = ownersOf(storage, namesOf(storage, identityName(id))).filter(isUserName);
  if (linked.includes(id) || byAddress.includes(id)) return [id];
  if (linked.length > 0) return linked;
  if (isSerialId(id)) return byAddress;
  return byAddress.length === 0 || namesOf(storage, id).length > 0 ? [id] : byAddress;
}

/** Someone who never became a user, as after a refused sign-up, goes by their address. */
export function personOf(storage: Storage, userId: string): People {
  const names = namesOf(storage, userId);
  const linked = names.filter((name) => addressIn(name) !== undefined);
  const own = isAddress(userId) ? [...linked, addressName(userId)] : linked;
  const sharing = identityIdsAmong(ownersOf(storage, own));
  const identities = distinct([userId, ...identityIdsAmong(names), ...sharing])
    .filter((id) => {
      const users = usersOfIdentity(storage, id);
      return users.length === 0 ? sharing.includes(id) : users.includes(userId);
    })
    .map(identityName);
  const addresses = distinct([...own, ...identities.flatMap((identity) => namesOf(storage, identity))]);
  return {
    actors: [userId],
    subjects: [userId, ...identities, ...addresses],
    addresses: addresses.flatMap((name) => addressIn(name) ?? []),
    others: ownersOf(storage, addresses).filter((owner) => isUserName(owner) && owner !== userId),
  };
}

export function usersWithAddress(storage: Storage, address: string): string[] {
  const owners = ownersOf(storage, [addressName(address)]);
  const throughIdentities = identityIdsAmong(owners).flatMap((id) => usersOfIdentity(storage, id));
  return distinct([...owners.filter(isUserName), ...throughIdentities]);
}

/** The user behind one of an event's names, and an address that they have had. */
export function describeName(storage: Storage, name: string): { person: string | null; email: string | null } {
  const identityId = identityIdIn(name);
  const address = addressIn(name);
  let users = [name];
  if (identityId !== undefined) users = usersOfIdentity(storage, identityId);
  if (address !== undefined) users = [...usersWithAddress(storage, address), address];
  const known = [name, ...users].flatMap((owner) => namesOf(storage, owner)).flatMap((other) => addressIn(other) ?? []);
  return { person: users[0] ?? null, email: address ?? known[0] ?? null };
}

function peopleWithAddress(storage: Storage, address: string): People {
  const folded = foldAddress(address);
  // Text that is no address must not find the user who has it as an id.
  if (!isAddress(folded)) return { actors: [], subjects: [], addresses: [], others: [] };
  const people = distinct([...usersWithAddress(storage, address), folded]).map((id) => personOf(storage, id));
  const actors = people.flatMap((person) => person.actors);
  const subjects = distinct(people.flatMap((person) => person.subjects));
  return { actors, subjects, addresses: [folded], others: [] };
}

/** Whom a filter asks for; `undefined` if for everyone. */
export function peopleOf(
  instance: AppInstance,
  { user_id, person, email }: Pick<EventFilter, "user_id" | "person" | "email">,
): People | undefined {
  const { storage } = instance.state;
  if (email !== undefined) return peopleWithAddress(storage, email);
  if (person !== undefined) return personOf(storage, person);
  return user_id === undefined ? undefined : { actors: [user_id], subjects: [user_id], addresses: [], others: [] };
}
