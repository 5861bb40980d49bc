import * as z from "zod";
import type { Demands } from "./calls.ts";

const AUTHENTICATION_METHODS = [
  "mfa",
  "otp",
  "pwd",
  "sms",
  "x_primary_password",
  "x_primary_oob_otp_email",
  "x_primary_oob_otp_sms",
  "x_secondary_password",
  "x_secondary_oob_otp_email",
  "x_secondary_oob_otp_sms",
  "x_secondary_totp",
  "x_recovery_code",
] as const;

const rateLimit = z.strictObject({ weight: z.number().min(0) }).optional();

/** Strict, because a demand that the caller does not understand would go unenforced. */
export const demandSchemas = {
  constraints: z.strictObject({ amr: z.array(z.enum(AUTHENTICATION_METHODS) as z.ZodType<string>).optional() }),
  rate_limits: z.strictObject({ "authentication.general": rateLimit, "authentication.account_enumeration": rateLimit }),
  bot_protection: z.strictObject({ mode: z.enum(["always", "never"]) }),
} satisfies { [Key in keyof Demands]-?: z.ZodType<Demands[Key]> };
