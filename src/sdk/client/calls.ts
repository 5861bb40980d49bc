import type { Accepted, AfterCall, Allowed, BeforeCall, CallContext } from "../../model/calls/calls.ts";
import { type BeforeResult, toBeforeResult } from "./before-result.ts";
import { WebhookError } from "./error.ts";
import { log } from "./log.ts";
import { sendable } from "./sendable.ts";
import type { Transport } from "./transport.ts";

export interface CallOptions {
  /** How long `before()` waits for the verdict before it throws. 65,000 unless given. */
  timeoutMs?: number;
  /**
   * What `before()` does in an outage, which means that no connection could be made or that the service itself
   * answers 503: throw (`"deny"`, the default), or log `before_call_skipped` and go on unchecked (`"allow"`). Any
   * other failure always throws, a broken connection and a timeout included, since it may hide a denial.
   */
  onUnavailable?: "deny" | "allow";
}

/** The two calls, untyped: `createClient` gives them the types of `Client`. */
export interface Calls {
  app: string;
  before(call: BeforeCall): Promise<BeforeResult>;
  after(call: AfterCall): Promise<Accepted>;
}

/** An app may give its BEFORE handlers 60 s, and the service's verdict should come first. */
const BEFORE_TIMEOUT_MS = 65_000;
/** A longer timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
const FIRST_TRY_MS = 10_000;
/** Within the 30 s of `waitUntil`, so that a failure is still logged. */
const ALL_TRIES_MS = 25_000;
const RETRY_WAITS_MS = [250, 1000];

/** Fixes the time now, so that neither a retry nor a late relay changes it. */
export function stamped(context: CallContext | null | undefined): CallContext {
  return { ...context, timestamp: context?.timestamp ?? Math.floor(Date.now() / 1000) };
}

export function createCalls(options: CallOptions & { app: string }, transport: Transport): Calls {
  const { app, timeoutMs = BEFORE_TIMEOUT_MS, onUnavailable = "deny" } = options;
  if (typeof timeoutMs !== "number" || !(timeoutMs > 0 && timeoutMs <= MAX_TIMER_MS)) {
    throw new TypeError("createClient: timeoutMs must be a positive number of milliseconds.");
  }
  if (onUnavailable !== "deny" && onUnavailable !== "allow") {
    throw new TypeError('createClient: onUnavailable must be "deny" or "allow".');
  }

  /** Never repeated: a user is waiting, and handlers may already have run. */
  async function before(given: BeforeCall): Promise<BeforeResult> {
    const call = sendable(given);
    const outcome = await transport("before", call, timeoutMs);
    if (!outcome.ok) {
      if (!outcome.outage || onUnavailable !== "allow") throw outcome.error;
      log("before_call_skipped", { app, type: call.type, cause: outcome.error.message });
      return { payload: call.payload, mutations: {} };
    }
    const result = toBeforeResult(call, outcome.body as unknown as Allowed);
    for (const warning of result.warnings ?? []) log("before_call_warning", { app, type: call.type, warning });
    return result;
  }

  async function after(given: AfterCall): Promise<Accepted> {
    const call = sendable(given);
    call.idempotency_key ??= crypto.randomUUID();
    call.context = stamped(call.context);
    const deadline = Date.now() + ALL_TRIES_MS;
    let unconfirmed = false;
    for (let tries = 0; ; tries++) {
      // A repeat gets all the time that is left, so that a slow service can still confirm the call.
      const outcome = await transport("after", call, tries === 0 ? FIRST_TRY_MS : deadline - Date.now());
      if (outcome.ok) {
        const { events, duplicate, warnings } = outcome.body as unknown as Accepted;
        for (const warning of warnings ?? []) log("after_call_warning", { app, warning });
        return { events, duplicate, warnings };
      }
      const { error } = outcome;
      unconfirmed ||= error.unconfirmed;
      const waitMs = RETRY_WAITS_MS[tries];
      if (waitMs === undefined || error.status !== 503 || Date.now() + 2 * waitMs >= deadline) {
        throw new WebhookError(error, { cause: error.cause, unconfirmed });
      }
      await new Promise((resolve) => setTimeout(resolve, waitMs * (1 + Math.random() / 2)));
    }
  }

  return { app, before, after };
}
