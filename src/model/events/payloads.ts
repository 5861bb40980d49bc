import * as z from "zod";
import type { JsonObject } from "../json/json.ts";
import type { Notice, Operation } from "./event-types.ts";

/**
 * These schemas only check: what is sent on is the caller's own object, with every key it had. So they need not
 * be loose, which would have zod copy each key.
 */
export const anyObject = z.object({}).meta({ additionalProperties: true }) as z.ZodType<JsonObject>;
const entity = z.object({ id: z.string() });

export const mutableFields = {
  metadata: anyObject.optional(),
  verify_info: anyObject.optional(),
  is_verified: z.boolean().optional(),
  is_disabled: z.boolean().optional(),
};

const identityChange = z.object({ identity: entity, user: entity.nullish() });

const OPERATION_PAYLOADS = {
  user_create: z.object({ user: entity, identities: z.array(entity) }),
  user_update: z.object({
    reason: z.enum(["update-metadata", "update-identity", "verification", "administrative"]),
    user: entity,
    ...mutableFields,
  }),
  password_update: z.object({
    reason: z.enum(["change-password", "reset-password", "administrative"]),
    user: entity,
  }),
  identity_create: identityChange,
  identity_update: z.object({ user: entity, old_identity: entity, new_identity: entity }),
  identity_delete: identityChange,
  session_create: z.object({
    reason: z.enum(["signup", "login"]),
    user: entity,
    identity: entity,
    session: entity.nullish(),
  }),
  session_delete: z.object({
    reason: z.enum(["logout"]),
    user: entity,
    identity: entity.nullish(),
    session: entity.nullish(),
  }),
} satisfies Record<Operation, z.ZodType>;

const identityNotice = z.object({ identity_id: z.string() });
const factorNotice = identityNotice.extend({ email_factor_id: z.string() });

const NOTICE_PAYLOADS = {
  user_sync: z.object({ user: entity }),
  IdentityCreated: identityNotice,
  IdentityAuthenticated: identityNotice,
  EmailFactorCreated: factorNotice,
  EmailVerified: factorNotice,
  EmailVerificationRequested: identityNotice.extend({ verification_token: z.string() }),
  PasswordResetRequested: identityNotice.extend({ reset_token: z.string() }),
  MagicLinkRequested: factorNotice.extend({ magic_link_token: z.string(), magic_link_url: z.string() }),
} satisfies Record<Notice, z.ZodType>;

const PAYLOADS = new Map<string, z.ZodType>();
for (const [type, schema] of Object.entries(NOTICE_PAYLOADS)) PAYLOADS.set(type, z.compile(schema));
for (const [operation, schema] of Object.entries(OPERATION_PAYLOADS)) {
  const compiled = z.compile(schema);
  PAYLOADS.set(`before_${operation}`, compiled).set(`after_${operation}`, compiled);
}

/** A custom type's payload is any object. */
export function payloadSchemaOf(type: string): z.ZodType {
  return PAYLOADS.get(type) ?? anyObject;
}
