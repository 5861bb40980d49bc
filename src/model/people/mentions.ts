/** Reads who an event is about. */
import { isJsonObject, type JsonObject, objectOf } from "../json/json.ts";
import { foldAddress, foldPhoneNumber, isAddress, isInternationalNumber } from "./addresses.ts";
import { addressName, identityName, isSerialId, readId } from "./names.ts";

/** Bounds what one event can add to the address index. */
const MAX_IDENTITIES = 50;
/** The same for one decision. */
const MAX_FURTHER_ADDRESSES = 10;

/** A user has an identity or an address, or an identity has an address. */
export type Link = [owner: string, name: string];

export interface Mentions {
  /** The best name that the event has for the person it is about. */
  subject: string | null;
  links: Link[];
}

function identitiesIn(payload: JsonObject): JsonObject[] {
  const { identity, new_identity, old_identity, identities, identification } = payload;
  const listed: unknown[] = Array.isArray(identities) ? identities.slice(0, MAX_IDENTITIES) : [];
  return [identity, new_identity, old_identity, objectOf(identification).identity, ...listed].filter(isJsonObject);
}

function userIn({ user, authentication_context }: JsonObject): JsonObject {
  return objectOf(user ?? objectOf(authentication_context).user);
}

export function userIdIn(payload: JsonObject): string | undefined {
  return readId(userIn(payload).id);
}

/** The fields that are meant for an email address, whatever they hold. The user's own come first. */
function emailFieldsIn(payload: JsonObject): unknown[] {
  const user = userIn(payload);
  const claimed = identitiesIn(payload).map(({ claims }) => objectOf(claims).email);
  return [user.email, objectOf(user.standard_attributes).email, ...claimed, payload.email];
}

function loginIdsIn(payload: JsonObject): unknown[] {
  return identitiesIn(payload).map(({ login_id }) => login_id);
}

/** As they were written, the user's own first. */
function addressesIn(payload: JsonObject): string[] {
  return [...emailFieldsIn(payload), ...loginIdsIn(payload)].filter(isAddress);
}

/** All that is given as an email address, malformed or not. A login id can also be a user name, which has no @. */
export function addressFieldsIn(payload: JsonObject): unknown[] {
  const loginIds = [...identitiesIn(payload), payload]
    .filter(({ login_id: id, login_id_key: key }) => key === "email" || (typeof id === "string" && id.includes("@")))
    .map(({ login_id }) => login_id);
  return [...emailFieldsIn(payload), objectOf(payload.invitation).email, ...loginIds].filter((value) => value != null);
}

/** Folded. `phoneNumber` is better-auth's name for the field. */
function phoneNumbersIn(payload: JsonObject): string[] {
  const user = userIn(payload);
  const identities = identitiesIn(payload);
  const claimed = identities.map(({ claims }) => objectOf(claims).phone_number);
  const loginIds = identities.map(({ login_id }) => login_id).filter(isInternationalNumber);
  const own = [user.phone_number, user.phoneNumber, objectOf(user.standard_attributes).phone_number];
  return [...own, ...claimed, payload.phone_number, ...loginIds].flatMap((value) => foldPhoneNumber(value) ?? []);
}

/** An address that was only typed in or invited stands last, and is not taken to be the user's. */
function allAddressesIn(payload: JsonObject): string[] {
  return [...addressesIn(payload), payload.login_id, objectOf(payload.invitation).email].filter(isAddress);
}

/** The address to show. */
export function emailIn(payload: JsonObject): string | null {
  return allAddressesIn(payload)[0] ?? null;
}

/** The addresses beside the one to show, folded: the new address of a change, for example. */
export function furtherAddressesIn(payload: JsonObject): string[] {
  return [...new Set(allAddressesIn(payload).map(foldAddress))].slice(1, 1 + MAX_FURTHER_ADDRESSES);
}

/** True if the payload names a user, an identity or an address. */
export function namesPerson(payload: JsonObject): boolean {
  return mentionsIn(payload, {}).subject !== null;
}

/** That a user has the identity with their own id goes without saying, unless it is a serial number. */
function identityLinks(userId: string, identityIds: readonly string[]): Link[] {
  return identityIds.filter((id) => id !== userId || isSerialId(id)).map((id) => [userId, identityName(id)]);
}

export function mentionsIn(payload: JsonObject, context: JsonObject): Mentions {
  const userId = userIdIn(payload);
  const given = [payload.identity_id, ...identitiesIn(payload).map(({ id }) => id)];
  const identityIds = given.flatMap((id) => readId(id) ?? []);
  const actorId = readId(context.user_id);
  const actorIdentityId = readId(context.identity_id);

  const owner = userId ?? identityIds.map(identityName)[0];
  const phoneNumbers = phoneNumbersIn(payload);
  const addresses = [...addressesIn(payload), ...phoneNumbers];
  const links = owner === undefined ? [] : addresses.map((address): Link => [owner, addressName(address)]);
  const holderId = userId ?? readId(objectOf(payload.identity).user_id);
  if (holderId !== undefined) links.push(...identityLinks(holderId, identityIds));
  if (actorId !== undefined && actorIdentityId !== undefined) links.push(...identityLinks(actorId, [actorIdentityId]));

  if (owner !== undefined) return { subject: owner, links };
  const address = emailIn(payload) ?? phoneNumbers[0] ?? [payload.login_id].find(isInternationalNumber);
  if (address !== undefined) return { subject: addressName(address), links };
  return { subject: actorId === undefined && actorIdentityId ? identityName(actorIdentityId) : null, links };
}
