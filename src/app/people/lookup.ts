/** Works out from the address index who is meant by a user id or an address. */

import type { EventFilter } from "../../model/admin/list-filter.ts";
import { foldAddress, isAddress, isInternationalNumber, pastedAddress } from "../../model/people/addresses.ts";
import {
  addressIn,
  identityIdIn,
  identityName,
  isSerialId,
  isUserName,
  NOBODY,
  type People,
  storedAddressNames,
} from "../../model/people/names.ts";
import type { AddressIndex } from "./address-index.ts";
import { decisionsMentioning, ownAddressesOf } from "./decision-addresses.ts";

function distinct(values: readonly string[]): string[] {
  return [...new Set(values)];
}

function identityIdsAmong(names: readonly string[]): string[] {
  return names.flatMap((name) => identityIdIn(name) ?? []);
}

function addressesAmong(names: readonly string[]): string[] {
  return names.flatMap((name) => addressIn(name) ?? []);
}

/** The names of an owner's addresses, in every stored form. */
function addressNamesOf(index: AddressIndex, owner: string): string[] {
  return distinct(addressesAmong(index.namesOf(owner)).flatMap(storedAddressNames));
}

/** Someone who never became a user, as after a refused sign-up, has their address or phone number as their id. */
function isContact(id: string): boolean {
  return isAddress(id) || isInternationalNumber(id);
}

/** A caller can give an address as the identity of someone who is not yet a user. Such an id is no user's. */
function isStandIn(index: AddressIndex, id: string): boolean {
  return isContact(id) && index.namesOf(id).length === 0;
}

/** The users to whom an identity belongs, by the strongest evidence that there is. */
function usersOfIdentity(index: AddressIndex, id: string): string[] {
  const linked = index.ownersOf([identityName(id)]);
  const byAddress = index.ownersOf(addressNamesOf(index, identityName(id))).filter(isUserName);
  if (linked.includes(id) || byAddress.includes(id)) return [id];
  if (linked.length > 0) return linked;
  if (isSerialId(id)) return byAddress;
  return byAddress.length === 0 || index.namesOf(id).length > 0 ? [id] : byAddress;
}

/** The identities that belong to a user, by a link or through one of the user's addresses. */
function identitiesOf(index: AddressIndex, userId: string, addressNames: readonly string[]): string[] {
  const sharing = identityIdsAmong(index.ownersOf(addressNames));
  return distinct([userId, ...identityIdsAmong(index.namesOf(userId)), ...sharing])
    .filter((id) => {
      const users = usersOfIdentity(index, id);
      if (users.length === 0) return sharing.includes(id);
      return users.includes(userId) || (sharing.includes(id) && users.every((user) => isStandIn(index, user)));
    })
    .map(identityName);
}

/** `decisionAddresses` are those of the decisions about the user, which only D1 knows. */
export function personOf(index: AddressIndex, userId: string, decisionAddresses: readonly string[] = []): People {
  const linked = [...addressNamesOf(index, userId), ...(isContact(userId) ? storedAddressNames(userId) : [])];
  const fromCalls = distinct([...ownAddressesOf(index, userId), ...decisionAddresses].flatMap(storedAddressNames));
  // Anyone can type another user's address into a sign-up. That gives no claim on that user's events.
  const unclaimed = fromCalls.filter(
    (name) => !usersWithAddress(index, addressIn(name) ?? "").some((id) => !isStandIn(index, id)),
  );
  const identities = identitiesOf(index, userId, distinct([...linked, ...unclaimed]));
  const confirmed = distinct([...linked, ...identities.flatMap((identity) => addressNamesOf(index, identity))]);
  const addressNames = distinct([...confirmed, ...fromCalls]);
  const addresses = addressesAmong(addressNames);
  return {
    actors: [userId],
    subjects: distinct([userId, ...identities, ...confirmed, ...unclaimed]),
    addresses,
    unconfirmed: addressesAmong(fromCalls.filter((name) => !confirmed.includes(name))),
    mentionedIn: decisionsMentioning(index, addresses),
    others: index.ownersOf(addressNames).filter((owner) => isUserName(owner) && owner !== userId),
  };
}

/** The users whose address, phone number or identity was given in place of a user's id. */
export function usersBehind(index: AddressIndex, id: string): string[] {
  if (isSerialId(id) || index.namesOf(id).length > 0) return [];
  const users = isContact(id) ? usersWithAddress(index, id) : index.ownersOf([identityName(id)]);
  return users.filter((user) => !isStandIn(index, user));
}

export function usersWithAddress(index: AddressIndex, address: string): string[] {
  const owners = index.ownersOf(distinct([address, pastedAddress(address)]).flatMap(storedAddressNames));
  const throughIdentities = identityIdsAmong(owners).flatMap((id) => usersOfIdentity(index, id));
  return distinct([...owners.filter(isUserName), ...throughIdentities]);
}

/** The user behind one of an event's names, and an address that they have had. */
export function describeName(index: AddressIndex, name: string): { person: string | null; email: string | null } {
  const identityId = identityIdIn(name);
  const address = addressIn(name);
  let users = [name];
  if (identityId !== undefined) users = usersOfIdentity(index, identityId);
  if (address !== undefined) users = [...usersWithAddress(index, address), address];
  const known = addressesAmong([name, ...[name, ...users].flatMap((owner) => index.namesOf(owner))]);
  return { person: users[0] ?? null, email: known.find(isAddress) ?? null };
}

function peopleWithAddress(index: AddressIndex, given: string): People {
  // Text that is no address must not find the user who has it as an id.
  if (!isAddress(given)) return NOBODY;
  const spellings = distinct([pastedAddress(given), given]);
  const ids = distinct([...usersWithAddress(index, given), foldAddress(pastedAddress(given)), ...spellings]);
  const people = ids.map((id) => personOf(index, id));
  const addresses = distinct(addressesAmong(spellings.flatMap(storedAddressNames)));
  return {
    actors: people.flatMap((person) => person.actors),
    subjects: distinct(people.flatMap((person) => person.subjects)),
    addresses,
    mentionedIn: decisionsMentioning(index, addresses),
    others: [],
  };
}

/** Whom a filter asks for; `undefined` if for everyone. */
export function peopleOf(
  index: AddressIndex,
  { user_id, person, email }: Pick<EventFilter, "user_id" | "person" | "email">,
): People | undefined {
  if (email !== undefined) return peopleWithAddress(index, email);
  if (person !== undefined) return personOf(index, person);
  return user_id === undefined ? undefined : { ...NOBODY, actors: [user_id], subjects: [user_id] };
}
