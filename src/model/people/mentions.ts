/** Reads who an event is about. */
import { isJsonObject, type JsonObject } from "../json/json.ts";
import { addressName, identityName, isAddress, isSerialId, readId } from "./names.ts";

/** Bounds what one event can add to the address index. */
const MAX_IDENTITIES = 50;

/** A user has an identity or an address, or an identity has an address. */
export type Link = [owner: string, name: string];

export interface Mentions {
  /** The best name that the event has for the person it is about. */
  subject: string | null;
  links: Link[];
}

function objectOf(value: unknown): JsonObject {
  return isJsonObject(value) ? value : {};
}

function identitiesIn({ identity, new_identity, old_identity, identities }: JsonObject): JsonObject[] {
  const listed: unknown[] = Array.isArray(identities) ? identities.slice(0, MAX_IDENTITIES) : [];
  return [identity, new_identity, old_identity, ...listed].filter(isJsonObject);
}

export function userIdIn(payload: JsonObject): string | undefined {
  return readId(objectOf(payload.user).id);
}

/** As they were written, the user's own first. */
export function addressesIn(payload: JsonObject): string[] {
  const user = objectOf(payload.user);
  const claimed = identitiesIn(payload).map(({ claims }) => objectOf(claims).email);
  return [user.email, objectOf(user.standard_attributes).email, ...claimed, payload.email].filter(isAddress);
}

/** That a user has the identity with their own id goes without saying, unless it is a serial number. */
function identityLinks(userId: string, identityIds: readonly string[]): Link[] {
  return identityIds.filter((id) => id !== userId || isSerialId(id)).map((id) => [userId, identityName(id)]);
}

export function mentionsIn(payload: JsonObject, context: JsonObject): Mentions {
  const userId = userIdIn(payload);
  const given = [payload.identity_id, ...identitiesIn(payload).map(({ id }) => id)];
  const identityIds = given.flatMap((id) => readId(id) ?? []);
  const addresses = addressesIn(payload).map(addressName);
  const actorId = readId(context.user_id);
  const actorIdentityId = readId(context.identity_id);

  const owner = userId ?? identityIds.map(identityName)[0];
  const links = owner === undefined ? [] : addresses.map((address): Link => [owner, address]);
  if (userId !== undefined) links.push(...identityLinks(userId, identityIds));
  if (actorId !== undefined && actorIdentityId !== undefined) links.push(...identityLinks(actorId, [actorIdentityId]));

  const actorIdentity = actorId === undefined && actorIdentityId !== undefined ? identityName(actorIdentityId) : null;
  return { subject: owner ?? addresses[0] ?? actorIdentity, links };
}
