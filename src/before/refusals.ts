/** What the caller is told when the handlers do not allow an operation. */

import type { Denial } from "../model/calls/calls.ts";
import { type Failure, ServiceError } from "../model/errors.ts";
import type { BeforePlan } from "../protocol/before.ts";
import type { Miss } from "./ask.ts";

export function denied(reasons: Denial[], { errorFormat }: BeforePlan): Failure {
  if (errorFormat === "authgear") {
    return new ServiceError("WebHookDisallowed", "The operation was denied by a webhook handler.", {
      reasons,
    }).toFailure();
  }
  // Skygear's own words, since its clients have no `reason` to go by.
  const message = "Operation is disallowed by web-hook";
  return { ok: false, status: 403, error: { name: "WebHookError", code: 10000, message, info: { errors: reasons } } };
}

export function missed({ kind, cause }: Miss, handler: string): Failure {
  const message = `The handler "${handler}" failed: ${cause}`;
  if (kind === "timeout") return new ServiceError("WebHookTimeout", message, { handler }).toFailure();
  return new ServiceError("WebHookFailed", message, { handler, cause }).toFailure();
}
