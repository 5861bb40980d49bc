/** Supabase's user, in the shape that events have. */
import { type JsonObject, objectOf } from "../model/json/json.ts";
import type { HookUser } from "./hooks.ts";

const MAX_MAIL_METADATA_ENTRIES = 50;
const MAX_MAIL_METADATA_LENGTH = 500;

/** Supabase stores a phone number without its +. */
export function phoneNumberOf(phone: string | undefined): string | undefined {
  return phone && (phone.startsWith("+") ? phone : `+${phone}`);
}

/** What both a user and the claims of a token tell. */
export function knownFields(user: HookUser): JsonObject {
  return {
    id: user.id,
    email: user.email,
    phone_number: phoneNumberOf(user.phone),
    is_anonymous: user.is_anonymous === true,
    metadata: objectOf(user.user_metadata),
    app_metadata: objectOf(user.app_metadata),
  };
}

export function userOf(user: HookUser): JsonObject {
  const phoneNumber = phoneNumberOf(user.phone);
  const verifyInfo = {
    ...(user.email && { [user.email]: user.email_confirmed_at !== undefined }),
    ...(phoneNumber && { [phoneNumber]: user.phone_confirmed_at !== undefined }),
  };
  const isVerified = Object.values(verifyInfo).includes(true);
  return { ...knownFields(user), is_verified: isVerified, is_disabled: false, verify_info: verifyInfo };
}

/**
 * Whoever has a user's session can write `user_metadata`. If it could take an event over a limit, a thief could stop
 * the notice of a changed password. So a mail's event gets only the short values at its top.
 */
export function recipientOf(user: HookUser): JsonObject {
  const isShort = ([key, value]: [string, unknown]): boolean =>
    typeof value !== "object" && key.length + String(value).length <= MAX_MAIL_METADATA_LENGTH;
  const short = Object.entries(objectOf(user.user_metadata)).filter(isShort);
  return userOf({ ...user, user_metadata: Object.fromEntries(short.slice(0, MAX_MAIL_METADATA_ENTRIES)) });
}

/** Shares the user's id, as the `identity_id` of a mail's event does. */
export function emailIdentityOf(id: string, email: string): JsonObject {
  return { id, type: "email", login_id_key: "email", login_id: email, claims: { email } };
}

function phoneIdentityOf(id: string, phoneNumber: string): JsonObject {
  return { id, type: "phone", login_id_key: "phone", login_id: phoneNumber, claims: { phone_number: phoneNumber } };
}

/** The payload of `before_user_create`. Supabase has made no identity yet, so the identity follows from the provider. */
export function signUpOf(user: HookUser): JsonObject {
  const { provider } = objectOf(user.app_metadata);
  if (typeof provider === "string" && !["email", "phone", "anonymous"].includes(provider)) {
    // Supabase throws this user's id away and makes another. In events, `pending` names nobody.
    const identity = { id: "pending", type: "oauth", provider_id: provider, claims: { email: user.email } };
    return { user: userOf({ ...user, id: "pending" }), identities: [identity] };
  }
  const phoneNumber = phoneNumberOf(user.phone);
  const identities = [
    ...(user.email ? [emailIdentityOf(user.id, user.email)] : []),
    ...(phoneNumber ? [phoneIdentityOf(user.id, phoneNumber)] : []),
  ];
  return { user: userOf(user), identities };
}
