import { currentPath, isProviderLogin } from "../request/endpoint.ts";

/** The endpoints at which someone tries to log in. */
const LOGINS = new Map([
  ["/sign-in/email", "password"],
  ["/sign-in/username", "password"],
  ["/sign-in/phone-number", "password"],
  ["/magic-link/verify", "magic_link"],
  ["/sign-in/email-otp", "email_otp"],
  ["/phone-number/verify", "phone_otp"],
  ["/passkey/verify-authentication", "passkey"],
  ["/two-factor/verify-totp", "totp"],
  ["/two-factor/verify-otp", "otp"],
  ["/two-factor/verify-backup-code", "backup_code"],
  ["/siwe/verify", "siwe"],
]);

/** Those that may open a session on their way to something else. */
const OTHERS = new Map([
  ["/sign-up/email", "password"],
  ["/sign-in/anonymous", "anonymous"],
  ["/verify-email", "email_verification"],
  ["/email-otp/verify-email", "email_verification"],
  ["/passkey/verify-registration", "passkey"],
  ["/admin/impersonate-user", "impersonation"],
  ["/device/token", "device"],
  ["/oauth-proxy-callback", "oauth"],
]);

/** Nothing, if the current endpoint is not one to log in at. */
export function attemptedMethod(): string | undefined {
  return isProviderLogin() ? "oauth" : LOGINS.get(currentPath());
}

export function sessionMethod(): string {
  return attemptedMethod() ?? OTHERS.get(currentPath()) ?? "other";
}
