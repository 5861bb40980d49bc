/** The bodies of Supabase Auth's hooks, as far as they are read. Other keys may come and go. */
import * as z from "zod";
import { anyObject } from "../model/events/payloads.ts";

/** Supabase writes an absent value as `""`, or leaves it out. */
const optionalText = z
  .string()
  .nullish()
  .transform((text) => text || undefined)
  .optional();
const requiredText = z.string().min(1);

const userSchema = z.object({
  id: requiredText,
  email: optionalText,
  new_email: optionalText,
  phone: optionalText,
  email_confirmed_at: optionalText,
  phone_confirmed_at: optionalText,
  is_anonymous: z.boolean().nullish(),
  // Not `anyObject`, whose result has no keys.
  app_metadata: z.unknown().optional(),
  user_metadata: z.unknown().optional(),
});

const emailDataSchema = z.object({
  email_action_type: requiredText,
  token: optionalText,
  token_hash: optionalText,
  token_new: optionalText,
  token_hash_new: optionalText,
  redirect_to: optionalText,
  old_email: optionalText,
  old_phone: optionalText,
  provider: optionalText,
  factor_type: optionalText,
});

export const metadataSchema = z.object({
  uuid: z.string().min(1).max(100),
  name: z.string().min(1).max(100),
  ip_address: optionalText,
});

/** By `metadata.name`. */
export const HOOK_SCHEMAS = {
  "before-user-created": z.object({ user: userSchema }),
  "customize-access-token": z.object({ user_id: requiredText, claims: anyObject, authentication_method: optionalText }),
  "send-email": z.object({ user: userSchema, email_data: emailDataSchema }),
  "send-sms": z.object({
    user: userSchema,
    sms: z.object({ otp: requiredText, phone: optionalText, sms_type: optionalText }),
  }),
};

export type HookName = keyof typeof HOOK_SCHEMAS;
export const HOOK_NAMES = Object.keys(HOOK_SCHEMAS) as HookName[];

export type HookBody<Name extends HookName> = z.output<(typeof HOOK_SCHEMAS)[Name]>;
export type HookUser = z.output<typeof userSchema>;
export type EmailData = z.output<typeof emailDataSchema>;

export function isHookName(name: string): name is HookName {
  return Object.hasOwn(HOOK_SCHEMAS, name);
}

/** The event types that `send-email` can become. */
export const MAIL_TYPES = [
  "EmailVerificationRequested",
  "PasswordResetRequested",
  "MagicLinkRequested",
  "OneTimeCodeRequested",
  "SecurityNoticeRequested",
];
