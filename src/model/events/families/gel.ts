/** Gel's auth webhooks. */
import { alike, type BuiltIn } from "../declaration.ts";

const identity = { identity_id: "id" } as const;
const factor = { ...identity, email_factor_id: "id" } as const;
/** A code that the user can type in instead of opening the link. */
const code = { "one_time_code?": "text" } as const;

export const GEL = [
  ...alike(["IdentityCreated", "IdentityAuthenticated"], { payload: identity, fixed: true }),
  ...alike(["EmailFactorCreated", "EmailVerified"], { payload: factor, fixed: true }),
  {
    name: "EmailVerificationRequested",
    payload: { ...identity, verification_token: "text", "verification_url?": "text", ...code },
    secret_fields: ["verification_token", "verification_url", "one_time_code"],
    fixed: true,
  },
  {
    name: "PasswordResetRequested",
    payload: { ...identity, reset_token: "text", "reset_url?": "text", ...code },
    secret_fields: ["reset_token", "reset_url", "one_time_code"],
    fixed: true,
  },
  {
    name: "MagicLinkRequested",
    payload: { ...factor, magic_link_token: "text", magic_link_url: "text", ...code },
    secret_fields: ["magic_link_token", "magic_link_url", "one_time_code"],
    fixed: true,
  },
  {
    name: "OneTimeCodeRequested",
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
  { name: "OneTimeCodeVerified", payload: { ...factor, otc_id: "id" } },
] as const satisfies readonly BuiltIn[];
