import * as z from "zod";
import { callApp, repeatable } from "../app/client.ts";
import type { Ticket } from "../app/delivery/protocol.ts";
import { LANES, START_WINDOW_MS } from "../model/delivery/traffic.ts";
import { parseBindingUrl } from "../model/values/urls.ts";
import { idSchema } from "../model/values/validation.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { sleep, waitAtMost } from "../platform/timers.ts";
import { SendPool } from "./send-pool.ts";

/** A consumer serves one handler this long, then leaves the queue to the next. */
const TURN_MS = 500;
const IDLE_CHECK_IN_MS = 1000;
/** A claim that took longer to arrive is too close to the end of its lease to be used. */
const MAX_CLAIM_AGE_MS = 5000;
const MAX_FAILED_CHECK_INS = 5;
/** Of the 32 Workers that one request may invoke; the rest is left for what the handlers call. */
const MAX_BINDING_CALLS = 15;
/** A turn can last two timeouts of 300 s, and an invocation has 15 minutes. */
const LAST_TURN_STARTS_MS = 4 * 60_000;

const ticketSchema = z.object({
  v: z.literal(1),
  id: z.string(),
  app: idSchema,
  handler: z.string(),
  lane: z.enum(LANES),
});

interface Budget {
  bindingCalls: number;
}

/** Claims, sends and reports for one handler until its work or the turn runs out. */
async function takeTurn(env: Env, { id, app, handler, lane }: Ticket, budget: Budget): Promise<void> {
  const pool = new SendPool(env, app);
  const endsAt = Date.now() + TURN_MS;
  let failures = 0;
  for (let first = true; first || pool.isBusy || pool.reports.length > 0; first = false) {
    const askedAt = Date.now();
    // While a slow request keeps this consumer here anyway, its other five are put to use.
    const claiming = !pool.exhausted && failures === 0 && (askedAt < endsAt || pool.awaitsRequestFromBefore(endsAt));
    const idleRequests = claiming ? pool.idleRequests : 0;
    const reports = [...pool.reports];
    const ticket = first ? id : undefined;
    const visit = { handler, lane, ticket, reports, idleRequests, bindingCalls: budget.bindingCalls };
    let waitMs = IDLE_CHECK_IN_MS;
    try {
      const claim = idleRequests + reports.length > 0 && (await repeatable(() => callApp(env, app, "checkIn", visit)));
      pool.reports.splice(0, reports.length);
      if (claim) {
        if (parseBindingUrl(claim.target.url)) budget.bindingCalls -= claim.jobs.length;
        pool.start(claim, Math.min(Date.now() + START_WINDOW_MS, askedAt + MAX_CLAIM_AGE_MS));
        waitMs = START_WINDOW_MS;
      }
    } catch (error) {
      if (++failures >= MAX_FAILED_CHECK_INS && !pool.isBusy) throw error;
      if (first) throw error;
      await sleep(IDLE_CHECK_IN_MS);
    }
    if (pool.isBusy) await waitAtMost(waitMs, pool.drained());
    pool.returnWaiting();
  }
}

/** Never asks the queue to retry: the app's object resends a ticket that was not served, and a lease that ran out. */
export async function consume(batch: MessageBatch, env: Env): Promise<void> {
  const startedAt = Date.now();
  const budget = { bindingCalls: MAX_BINDING_CALLS };
  for (const { id, body } of batch.messages) {
    if (Date.now() - startedAt > LAST_TURN_STARTS_MS) return;
    const { data: ticket } = ticketSchema.safeParse(body);
    if (!ticket) {
      log("queue_message_ignored", { queue: batch.queue, message_id: id });
      continue;
    }
    await takeTurn(env, ticket, budget).catch((error: unknown) => {
      log("delivery_fault", { app: ticket.app, cause: describeError(error) });
    });
  }
}
