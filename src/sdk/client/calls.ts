import type { Accepted, AfterCall, Allowed, BeforeCall, CallContext } from "../../model/calls/calls.ts";
import { applyMutations } from "../../model/events/mutations.ts";
import type { WebhookError } from "./error.ts";
import type { Transport } from "./transport.ts";

const RETRY_WAITS_MS = [250, 1000];

/** Fixes the time now, so that neither a retry nor a late relay changes it. */
export function stamped(context: CallContext | null | undefined): CallContext {
  return { ...context, timestamp: context?.timestamp ?? Math.floor(Date.now() / 1000) };
}

/** Never repeated: a user is waiting, and handlers may already have run. */
export async function callBefore(transport: Transport, call: BeforeCall): Promise<Omit<Allowed, "is_allowed">> {
  const { mutations } = (await transport("before", call)) as unknown as Allowed;
  // Not the echoed payload: over HTTP its dates have become text.
  return { payload: applyMutations(call.type, call.payload, mutations), mutations };
}

export async function callAfter(transport: Transport, given: AfterCall): Promise<Accepted> {
  const idempotency_key = given.idempotency_key ?? crypto.randomUUID();
  const call = { ...given, context: stamped(given.context), idempotency_key };
  for (let tries = 0; ; tries++) {
    try {
      const { events, duplicate, warnings } = (await transport("after", call)) as unknown as Accepted;
      return { events, duplicate, warnings };
    } catch (error) {
      const waitMs = RETRY_WAITS_MS[tries];
      if (waitMs === undefined || (error as WebhookError).status !== 503) throw error;
      await new Promise((resolve) => setTimeout(resolve, waitMs * (1 + Math.random() / 2)));
    }
  }
}
