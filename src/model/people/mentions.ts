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

/** As they were written, the user's own first. */
function addressesIn(payload: JsonObject): string[] {
  const user = userIn(payload);
  const claimed = identitiesIn(payload).map(({ claims }) => objectOf(claims).email);
  return [user.email, objectOf(user.standard_attributes).email, ...claimed, payload.email].filter(isAddress);
}

/** The address to show. One that was only typed in or invited stands last, and is not taken to be the user's. */
export function emailIn(payload: JsonObject): string | null {
  return [...addressesIn(payload), payload.login_id, objectOf(payload.invitation).email].find(isAddress) ?? null;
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
  const links = owner === undefined ? [] : addressesIn(payload).map((address): Link => [owner, addressName(address)]);
  const holderId = userId ?? readId(objectOf(payload.identity).user_id);
  if (holderId !== undefined) links.push(...identityLinks(holderId, identityIds));
  if (actorId !== undefined && actorIdentityId !== undefined) links.push(...identityLinks(actorId, [actorIdentityId]));

  if (owner !== undefined) return { subject: owner, links };
  const email = emailIn(payload);
  if (email !== null) return { subject: addressName(email), links };
  return { subject: actorId === undefined && actorIdentityId ? identityName(actorIdentityId) : null, links };
}
