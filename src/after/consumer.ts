import pLimit from "p-limit";
import * as z from "zod";
import { objectStub } from "../app/client.ts";
import type { CourierAddress } from "../app/delivery/protocol.ts";
import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";
import { idSchema } from "../model/values/validation.ts";
import type { Background, Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { TIMED_OUT, waitAtMost } from "../platform/timers.ts";
import type { Assignment } from "./courier.ts";

/** The queue gives out its next batch only when this one ends, so further couriers are started behind it. */
const PATIENCE_MS = 50;

const ticketSchema = z.object({
  v: z.literal(1),
  id: z.string(),
  app: idSchema,
  handler: z.string(),
  lane: z.string(),
  couriers: z.array(z.tuple([z.string(), z.int().min(0)])).optional(),
});

function assignmentsOf({ id, body }: Message, queue: string): Assignment[] {
  const { data: ticket } = ticketSchema.safeParse(body);
  if (!ticket) {
    log("queue_message_ignored", { queue, message_id: id });
    return [];
  }
  const couriers: CourierAddress[] = ticket.couriers ?? [[ticket.handler, 0]];
  const { app, lane } = ticket;
  return couriers.map(([handler, courier]) => ({ app, handler, courier, lane, ticket: ticket.id }));
}

async function start(env: Env, assignment: Assignment): Promise<void> {
  const { app, handler, courier } = assignment;
  try {
    // No app's id has a colon.
    await objectStub<{ startCourier(to: Assignment): Promise<void> }>(
      env,
      `courier:${app}:${handler}:${courier}`,
    ).startCourier(assignment);
  } catch (error) {
    log("delivery_fault", { app, cause: describeError(error) });
  }
}

/** Starts couriers, and waits for no handler. It never asks the queue to retry: the app's object sends for them again. */
export async function consume(batch: MessageBatch, env: Env, ctx: Background): Promise<void> {
  const assignments = batch.messages.flatMap((message) => assignmentsOf(message, batch.queue));
  assignments.sort((a, b) => a.courier - b.courier);
  const starting = pLimit(REQUESTS_PER_INVOCATION).map(assignments, (assignment) => start(env, assignment));
  if ((await waitAtMost(PATIENCE_MS, starting)) === TIMED_OUT) ctx.waitUntil(starting);
}
