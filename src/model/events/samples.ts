import type { JsonObject } from "../json/json.ts";
import type { Notice, Operation } from "./event-types.ts";

const user = { id: "sample-user", is_verified: false, is_disabled: false, verify_info: {}, metadata: {} };
const identity = { id: "sample-identity", type: "password", claims: { email: "sample@example.com" } };
const session = { id: "sample-session" };
const identityNotice = { identity_id: identity.id };
const factorNotice = { ...identityNotice, email_factor_id: "sample-email-factor" };

const OPERATION_SAMPLES: Record<Operation, JsonObject> = {
  user_create: { user, identities: [identity] },
  user_update: { reason: "update-metadata", user, metadata: { plan: "sample" } },
  password_update: { reason: "change-password", user },
  identity_create: { user, identity },
  identity_update: {
    user,
    old_identity: identity,
    new_identity: { ...identity, claims: { email: "new@example.com" } },
  },
  identity_delete: { user, identity },
  session_create: { reason: "login", user, identity, session },
  session_delete: { reason: "logout", user, identity, session },
};

const NOTICE_SAMPLES: Record<Notice, JsonObject> = {
  user_sync: { user },
  IdentityCreated: identityNotice,
  IdentityAuthenticated: identityNotice,
  EmailFactorCreated: factorNotice,
  EmailVerified: factorNotice,
  EmailVerificationRequested: { ...identityNotice, verification_token: "sample-token" },
  PasswordResetRequested: { ...identityNotice, reset_token: "sample-token" },
  MagicLinkRequested: {
    ...factorNotice,
    magic_link_token: "sample-token",
    magic_link_url: "https://example.com/magic-link?token=sample-token",
  },
};

const SAMPLES = new Map(Object.entries({ ...OPERATION_SAMPLES, ...NOTICE_SAMPLES }));

/** What a test call sends. A custom type gets a payload with a user. */
export function samplePayload(type: string): JsonObject {
  return SAMPLES.get(type.replace(/^(before|after)_/, "")) ?? { user };
}
