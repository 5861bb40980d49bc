import type { Denial } from "../../model/calls/calls.ts";
import type { ErrorBody, Failure } from "../../model/errors.ts";
import { stringifyJson } from "../../model/json/json.ts";

/** These judge the call itself. A wrong key or a missing app is mended, and then the same call passes. */
const PERMANENT_STATUSES = [400, 409, 413];

/**
 * A call that did not succeed: a handler denied the operation or failed, or the service refused or was out of reach.
 *
 * @example
 * try {
 *   await operation.before("before_user_create", { user, identities });
 * } catch (error) {
 *   if (error instanceof WebhookError) return error.getResponse();
 *   throw error;
 * }
 */
export class WebhookError extends Error {
  override readonly name = "WebhookError";
  /** The HTTP status: 403 for a denial, 503 if the service gave no answer. */
  readonly status: number;
  /** The service's `error` object. */
  readonly error: ErrorBody;
  /** The call went out and no answer of the service came back, so an `after()` may have been stored all the same. */
  readonly unconfirmed: boolean;

  constructor(
    { status, error }: Pick<Failure, "status" | "error">,
    options?: { cause?: unknown; unconfirmed?: boolean },
  ) {
    super(error.message, options);
    this.status = status;
    this.error = error;
    this.unconfirmed = options?.unconfirmed ?? false;
  }

  /** Why handlers denied the operation, in either `error_format`. Empty if this is no denial. */
  get denials(): Denial[] {
    const { reasons, errors } = this.error.info ?? {};
    return this.status === 403 ? ((reasons ?? errors ?? []) as Denial[]) : [];
  }

  /** The service refuses this very call, so repeating it will not help. */
  get permanent(): boolean {
    return PERMANENT_STATUSES.includes(this.status);
  }

  /** `{error}` with the status. Hono's default error handler answers with this by itself. */
  getResponse(): Response {
    const headers = { "content-type": "application/json" };
    return new Response(stringifyJson({ error: this.error }), { status: this.status, headers });
  }
}

export function messageOf(error: unknown): string {
  return String(error instanceof Error ? error.message : error).slice(0, 1000);
}
