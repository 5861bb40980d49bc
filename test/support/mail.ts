/** Handlers and events for the tests of mails. */
import { API_KEY } from "./providers.ts";

export const FROM = "Shop <auth@shop.example>";
export const AUTH_MAILS = [
  "PasswordResetRequested",
  "EmailVerificationRequested",
  "MagicLinkRequested",
  "OneTimeCodeRequested",
];
export const RESET_TOKEN = "k9Xq2LmZ7vB4nR8sT1wYp3Hd";
export const RESET_URL = `https://shop.example/reset/${RESET_TOKEN}?callbackURL=%2Fdone&lang=en`;

export function resetRequested(fields = {}) {
  const payload = { identity_id: "user-1", email: "jo@mail.example", reset_token: RESET_TOKEN, reset_url: RESET_URL };
  return { type: "PasswordResetRequested", payload: { ...payload, ...fields } };
}

export function mailHandler(url, fields = {}) {
  const headers = { authorization: `Bearer ${API_KEY}` };
  return { id: "mail", format: "resend", url, headers, events: AUTH_MAILS, message: { from: FROM }, ...fields };
}
