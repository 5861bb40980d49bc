/** Why an operation may not go on, as errors that better-auth passes to the end user. */
import type { AuthContext } from "better-auth";
import { APIError } from "better-auth/api";
import { messageOf, WebhookError } from "../../client/error.ts";

/** The cause goes to the log alone: it names handlers and settings. */
function failed(auth: AuthContext, cause: string, status: 500 | 502 | 503 | 504 = 500): APIError {
  auth.logger.error(`authhooks failed the operation. ${cause}`);
  return new APIError(status, { code: "WEBHOOK_FAILED", message: "This could not be completed. Try again later." });
}

export function isDenial(error: unknown): boolean {
  return error instanceof WebhookError && error.denials.length > 0;
}

export function refusalOf(auth: AuthContext, error: unknown): APIError {
  if (!(error instanceof WebhookError)) return failed(auth, messageOf(error));
  const { denials: reasons, status, message } = error;
  if (reasons.length === 0) {
    // The service's own 4xx is about this server's call, and not about the end user's request.
    return failed(auth, message, status === 502 || status === 503 || status === 504 ? status : 500);
  }
  const body = { code: "WEBHOOK_DISALLOWED", message: reasons.map(({ reason }) => reason).join(" "), reasons };
  return new APIError("FORBIDDEN", body);
}

/** The answer of better-auth's admin plugin. */
export function banned(): APIError {
  return new APIError("FORBIDDEN", { code: "BANNED_USER", message: "You have been banned from this application." });
}
