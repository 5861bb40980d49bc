/** Gel's auth webhooks. */
import { alike, type BuiltIn } from "../declaration.ts";

const identity = { identity_id: "id" } as const;
const factor = { ...identity, email_factor_id: "id" } as const;
/** A code that the user can type in instead of opening the link. */
const code = { "one_time_code?": "uncheckedText" } as const;

export const GEL = [
  ...alike(
    { IdentityCreated: "A way to log in is added (Gel's name)", IdentityAuthenticated: "A user logs in (Gel's name)" },
    { payload: identity, fixed: true },
  ),
  ...alike(
    {
      EmailFactorCreated: "An email address is added to an identity",
      EmailVerified: "A user verifies their email address",
    },
    { payload: factor, fixed: true },
  ),
  {
    name: "EmailVerificationRequested",
    description: "A user waits for a mail to verify their email address",
    payload: { ...identity, verification_token: "text", "verification_url?": "uncheckedText", ...code },
    secret_fields: ["verification_token", "verification_url", "one_time_code"],
    fixed: true,
  },
  {
    name: "PasswordResetRequested",
    description: "A user waits for a mail to reset their password",
    payload: { ...identity, reset_token: "text", "reset_url?": "uncheckedText", ...code },
    secret_fields: ["reset_token", "reset_url", "one_time_code"],
    fixed: true,
  },
  {
    name: "MagicLinkRequested",
    description: "A user waits for a mail with a link that logs them in",
    payload: { ...factor, magic_link_token: "text", magic_link_url: "text", ...code },
    secret_fields: ["magic_link_token", "magic_link_url", "one_time_code"],
    fixed: true,
  },
  {
    name: "OneTimeCodeRequested",
    description: "A user waits for a code, by mail or text message",
    // Gel sends its three ids. Another caller may have only an address or a number.
    payload: {
      "identity_id?": "id",
      "email_factor_id?": "id",
      "otc_id?": "id",
      one_time_code: "text",
      "email?": "text",
      "phone_number?": "text",
      "purpose?": "text",
    },
    secret_fields: ["one_time_code"],
  },
  { name: "OneTimeCodeVerified", description: "A user enters the right code", payload: { ...factor, otc_id: "id" } },
] as const satisfies readonly BuiltIn[];
