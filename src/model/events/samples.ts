import type { JsonObject } from "../json/json.ts";
import { BUILT_INS, ownType } from "./catalog.ts";
import type { EventType, Family, Field } from "./declaration.ts";
import { valueAt, withPath } from "./paths.ts";

const email = "sample@example.com";
const user = { id: "sample-user", email, is_verified: false, is_disabled: false, verify_info: {}, metadata: {} };
const identity = { id: "sample-identity", type: "password", claims: { email } };
const claims = { iss: "https://auth.example.com", sub: user.id };

/** By the field's name. A field that is not here gets a value made from its declaration. */
const VALUES: JsonObject = {
  user,
  identity,
  identities: [identity],
  old_identity: identity,
  new_identity: { ...identity, claims: { email: "new@example.com" } },
  session: { id: "sample-session" },
  claims,
  identity_id: identity.id,
  email_factor_id: "sample-email-factor",
  verification_token: "sample-token",
  reset_token: "sample-token",
  magic_link_token: "sample-token",
  magic_link_url: "https://example.com/magic-link?token=sample-token",
  one_time_code: "123456",
  email,
  phone_number: null,
  purpose: "sign-in",
  login_id: email,
  method: "password",
  factor: { type: "totp" },
  organization: { id: "sample-organization", name: "Sample", slug: "sample" },
  member: { id: "sample-member", role: "member" },
  invitation: { id: "sample-invitation", email, role: "member", status: "pending" },
  api_key: { id: "sample-api-key", name: "Sample" },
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
const loginId = { ...identity, type: "login_id", user_id: user.id };

const FAMILY_VALUES: Partial<Record<Family, JsonObject>> = {
  authgear: {
    user: authgearUser,
    anonymous_user: { ...authgearUser, is_anonymous: true },
    identity: loginId,
    identities: [loginId],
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

function builtInSample({ payload = {}, family, changesBesideUser }: EventType): JsonObject {
  const values = { ...VALUES, ...FAMILY_VALUES[family] };
  const made = (name: string, field: Field): unknown => (Array.isArray(field) ? field[0] : `sample-${name}`);
  const members = Object.entries(payload).map(([key, field]) => {
    const name = key.replace("?", "");
    return [name, name in values ? values[name] : made(name, field)];
  });
  const sample = Object.fromEntries(members.filter(([, value]) => value !== null));
  return changesBesideUser ? { ...sample, metadata: { plan: "sample" } } : sample;
}

/** What a test call sends. An app's own type gets a user, and a value at each path that it declares. */
export function samplePayload(given: EventType | string): JsonObject {
  const type = typeof given === "string" ? (BUILT_INS.get(given) ?? ownType(given)) : given;
  let sample = type.payload ? builtInSample(type) : { user };
  for (const path of [...(type.mutable ?? []), ...type.secret_fields]) {
    const keys = path.split(".");
    const nested = keys.reduceRight<unknown>((value, key) => ({ [key]: value }), "sample") as JsonObject;
    if (valueAt(sample, keys) === undefined) sample = withPath(sample, keys, nested);
  }
  return structuredClone(sample);
}
