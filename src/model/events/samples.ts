import type { JsonObject } from "../json/json.ts";
import { BUILT_INS, ownType } from "./catalog.ts";
import type { EventType, Family, Field } from "./declaration.ts";
import { valueAt, withPath } from "./paths.ts";

const email = "sample@example.com";
const created_at = "2026-01-31T12:00:00.000Z";
const expires_at = "2026-02-07T12:00:00.000Z";
const client = { ip_address: "203.0.113.7", user_agent: "Mozilla/5.0 (sample)", impersonated_by: null };
const user = {
  id: "sample-user",
  email,
  name: "Sam Sample",
  image: null,
  created_at,
  is_verified: false,
  is_disabled: false,
  verify_info: { [email]: false },
  metadata: {},
};
const claims = { iss: "https://auth.example.com", sub: user.id };
const organization_id = "sample-organization";

function emailIdentity(address: string): JsonObject {
  return { id: "sample-identity", type: "email", login_id_key: "email", login_id: address, claims: { email: address } };
}

const identity = emailIdentity(email);

/** By the field's name. A field that is not here gets a value made from its declaration. */
const VALUES: JsonObject = {
  user,
  identity,
  identities: [identity],
  old_identity: identity,
  new_identity: emailIdentity("new@example.com"),
  session: { id: "sample-session", created_at, expires_at, ...client },
  claims,
  identity_id: identity.id,
  email_factor_id: "sample-email-factor",
  verification_token: "sample-token",
  reset_token: "sample-token",
  verification_url: "https://example.com/verify-email?token=sample-token",
  reset_url: "https://example.com/reset-password?token=sample-token",
  invitation_url: "https://example.com/invitations/sample-invitation",
  magic_link_token: "sample-token",
  magic_link_url: "https://example.com/magic-link?token=sample-token",
  one_time_code: "123456",
  email,
  phone_number: null,
  purpose: "sign-in",
  login_id: email,
  method: "password",
  factor: { type: "totp" },
  organization: { id: organization_id, name: "Sample", slug: "sample", logo: null, metadata: {}, created_at },
  member: { id: "sample-member", organization_id, user_id: user.id, role: "member", created_at },
  invitation: {
    id: "sample-invitation",
    organization_id,
    email,
    role: "member",
    status: "pending",
    inviter_id: user.id,
    team_id: null,
    expires_at,
  },
  api_key: { id: "sample-api-key", name: "Sample" },
};

const mail = { email, callback_url: "https://example.com/" };

/** What the better-auth plugin sends beside the fields that the service checks. By type, without before_ or after_. */
const UNCHECKED_FIELDS: Record<string, JsonObject> = {
  user_update: { metadata: { plan: "sample" }, profile: { name: "Sam Example" } },
  session_create: { method: "password" },
  session_delete: { cause: "logout" },
  organization_update: { previous: { name: "Earlier name" } },
  member_update: { previous: { role: "admin" } },
  member_delete: { cause: "removed" },
  invitation_update: { previous: { status: "pending" } },
  EmailVerificationRequested: mail,
  PasswordResetRequested: mail,
  MagicLinkRequested: { email },
};

const authgearUser = {
  id: user.id,
  email,
  is_anonymous: false,
  is_verified: false,
  is_disabled: false,
  standard_attributes: { email },
  custom_attributes: {},
  roles: [],
  groups: [],
};
const loginId = { id: identity.id, type: "login_id", claims: { email }, user_id: user.id };

const FAMILY_VALUES: Partial<Record<Family, JsonObject>> = {
  notices: {
    notice: "password_changed",
    new_email: null,
    old_phone_number: null,
    new_phone_number: null,
    provider: null,
    factor_type: null,
  },
  authgear: {
    user: authgearUser,
    anonymous_user: { ...authgearUser, is_anonymous: true },
    identity: loginId,
    identities: [loginId],
    old_identity: loginId,
    new_identity: { ...loginId, claims: { email: "new@example.com" } },
    session: { id: "sample-session", type: "idp", amr: ["pwd"] },
    jwt: { payload: claims },
    id_token: { payload: claims },
    authentication_context: {
      authentication_flow: { type: "login", name: "default" },
      user: authgearUser,
      asserted_identifications: [],
      asserted_authentications: [],
      amr: [],
    },
    identification: { identification: "email", identity: loginId, id_token: null },
    usage: { name: "sms", action: "alert", period: "month", quota: 100, current_value: 80, plan_name: "sample" },
  },
  alerts: {
    cause: "answered with status 500",
    blocks_operations: true,
    count: 3,
    what: "backlog",
    used: 700_000,
    limit: 1_000_000,
  },
};

function builtInSample({ name: type, payload = {}, family }: EventType): JsonObject {
  const values = { ...VALUES, ...FAMILY_VALUES[family] };
  const made = (name: string, field: Field): unknown => (Array.isArray(field) ? field[0] : `sample-${name}`);
  // Most callers send no code beside a link.
  const fields = Object.entries(payload).filter(([key]) => key !== "one_time_code?");
  const members = fields.map(([key, field]) => {
    const name = key.replace("?", "");
    return [name, name in values ? values[name] : made(name, field)];
  });
  const sample = Object.fromEntries(members.filter(([, value]) => value !== null));
  return { ...sample, ...UNCHECKED_FIELDS[type.replace(/^(?:before|after)_/, "")] };
}

/** What a test call sends. An app's own type gets a user, and a value at each path that it declares. */
export function samplePayload(given: EventType | string): JsonObject {
  const type = typeof given === "string" ? (BUILT_INS.get(given) ?? ownType(given)) : given;
  let sample = type.payload ? builtInSample(type) : { user };
  for (const path of [...(type.mutable ?? []), ...(type.payload ? [] : type.secret_fields)]) {
    const keys = path.split(".");
    const nested = keys.reduceRight<unknown>((value, key) => ({ [key]: value }), "sample") as JsonObject;
    if (valueAt(sample, keys) === undefined) sample = withPath(sample, keys, nested);
  }
  return structuredClone(sample);
}

/** The context of a test call, before its defaults are filled in. An alert comes from the service, not from a request. */
export function sampleContext({ family }: EventType, app: string): JsonObject {
  if (family === "alerts") return { app };
  return { request_id: "sample-request", ...client, geo_location_code: "NZ", req: { path: "/sample" } };
}
