/** better-auth's rows as they appear in events. Every field is named here, so no hash or token can come along. */

import type { Mutations } from "../../model/events/mutations.ts";
import { canonicalJson, isJsonObject, type JsonObject, parsePlainJson, stringifyJson } from "../../model/json/json.ts";
import type { Choices } from "./options.ts";

/** Marks the row of a user whom SCIM has deactivated. */
export const DEACTIVATED = Symbol("authhooks.deactivated");

export type Row = JsonObject & { id: string };
export type UserRow = Row & { email: string; [DEACTIVATED]?: boolean };
export type AccountRow = Row & { userId: string; providerId: string };
export type SessionRow = Row & { userId: string };

export type User = Row & Required<Mutations>;
export type Identity = Row & { type: "email" | "oauth" };

export const PASSWORD_PROVIDER = "credential";

/** End users choose these values. Unbounded, one could make the service refuse an event after its commit. */
const MAX_TEXT_LENGTH = 2048;

export function text(value: unknown): string | null {
  return typeof value === "string" && value !== "" ? value.slice(0, MAX_TEXT_LENGTH).toWellFormed() : null;
}

/** As JSON has it: better-auth turns whatever looks like a date into a `Date`. */
export function plain(value: unknown): unknown {
  return parsePlainJson(stringifyJson(value ?? null));
}

/** A picture stored inline is left out, since a part of one is of no use. */
export function picture(value: unknown): string | null {
  return String(value).length > MAX_TEXT_LENGTH ? null : text(value);
}

export function userOf(row: UserRow, { userFields, hasMetadata }: Choices): User {
  const verified = Boolean(row.emailVerified);
  const metadata = hasMetadata ? plain(row.metadata) : {};
  return {
    ...Object.fromEntries(userFields.map((field) => [field, plain(row[field])])),
    id: row.id,
    email: row.email,
    name: text(row.name),
    image: picture(row.image),
    created_at: plain(row.createdAt),
    is_verified: verified,
    is_disabled: Boolean(row.banned || row[DEACTIVATED]),
    verify_info: { [row.email]: verified },
    metadata: isJsonObject(metadata) ? metadata : {},
    ...(Boolean(row.phoneNumber) && { phone_number: text(row.phoneNumber) }),
    ...(Boolean(row.isAnonymous) && { is_anonymous: true }),
  };
}

/** Every user has this identity, with a password or without. It shares the user's id. */
export function emailIdentityOf({ id, email }: UserRow): Identity {
  return { id, type: "email", login_id_key: "email", login_id: email, claims: { email } };
}

/** An id from a database's counter. Numbers that are unique across tables, such as Snowflake ids, are longer. */
const SERIAL_ID = /^\d{1,15}$/;

/** Users and accounts are counted apart, so a serial id is marked: account 1 must not be the identity of user 1. */
export function oauthIdentityOf(account: Row & { providerId: string }): Identity {
  const id = SERIAL_ID.test(account.id) ? `account:${account.id}` : account.id;
  return { id, type: "oauth", provider_id: account.providerId, provider_user_id: text(account.accountId) };
}

export function emailFactorOf({ id, email }: UserRow): { identity_id: string; email_factor_id: string } {
  return { identity_id: id, email_factor_id: email };
}

export function sessionOf(row: SessionRow): Row {
  return {
    id: row.id,
    created_at: plain(row.createdAt),
    expires_at: plain(row.expiresAt),
    ip_address: text(row.ipAddress),
    user_agent: text(row.userAgent),
    impersonated_by: text(row.impersonatedBy),
  };
}

/** Those of the keys whose values differ. */
export function changedKeys(old: JsonObject, next: JsonObject, keys: readonly string[]): string[] {
  return keys.filter((key) => canonicalJson(old[key]) !== canonicalJson(next[key]));
}

export function pick(source: JsonObject, keys: readonly string[]): JsonObject {
  return Object.fromEntries(keys.map((key) => [key, source[key]]));
}
