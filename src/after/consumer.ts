import pLimit from "p-limit";
import * as z from "zod";
import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";
import { idSchema } from "../model/values/validation.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { sleep, TIMED_OUT, waitAtMost } from "../platform/timers.ts";
import type { CourierAddress } from "../protocol/courier.ts";
import { objectStub, repeatable } from "../protocol/stubs.ts";
import type { Assignment } from "./courier.ts";

/**
 * The queue's next batch waits for this one, even for its `waitUntil`. So an object starts any further couriers, and a
 * healthy handler does not wait while hundreds are started for handlers that hang.
 */
const OWN_STARTS = 12;
/** An object that does not answer must not hold up the queue. By then the app has queued its courier again. */
const START_DEADLINE_MS = 5000;

const messageSchema = z.object({
  v: z.literal(1),
  id: z.string(),
  app: idSchema,
  handler: z.string(),
  lane: z.string(),
  couriers: z.array(z.tuple([z.string(), z.int().min(0)])).optional(),
});

function assignmentsOf({ id, body }: Message, queue: string): Assignment[] {
  const { data: message } = messageSchema.safeParse(body);
  if (!message) {
    log("queue_message_ignored", { queue, message_id: id });
    return [];
  }
  const couriers: CourierAddress[] = message.couriers ?? [[message.handler, 0]];
  const { app, lane } = message;
  return couriers.map(([handler, courier]) => ({ app, handler, courier, lane, ticket: message.id }));
}

interface CourierStub {
  startCourier(assignment: Assignment): Promise<void>;
  startCouriers(assignments: Assignment[]): Promise<void>;
}

async function callObject(
  env: Env,
  app: string,
  name: string,
  call: (stub: CourierStub) => Promise<void>,
): Promise<void> {
  try {
    // No app's id has a colon.
    const answer = await waitAtMost(
      START_DEADLINE_MS,
      repeatable(() => call(objectStub(env, `courier:${app}:${name}`))),
    );
    if (answer === TIMED_OUT) throw new Error(`A courier did not start within ${START_DEADLINE_MS / 1000} s`);
  } catch (error) {
    log("delivery_fault", { app, cause: describeError(error) });
  }
}

function start(env: Env, assignment: Assignment): Promise<void> {
  const { app, handler, courier } = assignment;
  return callObject(env, app, `${handler}:${courier}`, (stub) => stub.startCourier(assignment));
}

/** Runs in an object. It pauses between starts, which on local workerd would otherwise keep every timer waiting. */
export async function startInTurn(env: Env, assignments: Assignment[]): Promise<void> {
  await pLimit(REQUESTS_PER_INVOCATION).map(assignments, (assignment) => sleep(1).then(() => start(env, assignment)));
}

/** Starts couriers, and waits for no handler. It never asks the queue to retry: the app's object queues them again. */
export async function consume(batch: MessageBatch, env: Env): Promise<void> {
  const assignments = batch.messages.flatMap((message) => assignmentsOf(message, batch.queue));
  const rest = assignments.sort((a, b) => a.courier - b.courier).splice(OWN_STARTS);
  await pLimit(REQUESTS_PER_INVOCATION).map(assignments, (assignment) => start(env, assignment));
  // Not one of the couriers, whose six requests may all be hanging.
  if (rest[0]) await callObject(env, rest[0].app, "starter", (stub) => stub.startCouriers(rest));
}
