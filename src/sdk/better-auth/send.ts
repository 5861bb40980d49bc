import type { AuthContext } from "better-auth";
import type { AfterEvent, CallContext } from "../../model/calls/calls.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { MAX_CALL_BYTES, MAX_CALL_EVENTS } from "../../model/limits.ts";
import { byteLength } from "../../model/values/bytes.ts";
import { messageOf } from "../client/error.ts";
import type { Client, EventToSend, Operation, Outbox } from "../client.ts";

export interface Statement {
  all(): Promise<unknown>;
}

/** One better-auth instance and what the plugin was given for it. */
export interface Setup {
  auth: AuthContext;
  client: Client;
  outbox: Outbox<Statement> | undefined;
  userFields: readonly string[];
}

/** Leaves room for the context. */
const MAX_EVENTS_BYTES = MAX_CALL_BYTES - 4096;

/** One call, unless the events are more than one may carry, as when a hundred sessions are revoked. */
function splitIntoCalls(events: AfterEvent[]): AfterEvent[][] {
  const calls: AfterEvent[][] = [];
  let bytes = 0;
  for (const event of events) {
    const size = byteLength(stringifyJson(event));
    const last = calls.at(-1);
    const fits = last && last.length < MAX_CALL_EVENTS && bytes + size <= MAX_EVENTS_BYTES;
    if (fits) last.push(event);
    else calls.push([event]);
    bytes = fits ? bytes + size : size;
  }
  return calls;
}

async function stored({ auth, outbox }: Setup, operation: Operation): Promise<boolean> {
  if (!outbox) return false;
  try {
    await (await outbox.statement(operation)).all();
    return true;
  } catch (error) {
    auth.logger.error(`authhooks could not use its outbox, and sends the events directly. ${messageOf(error)}`);
    return false;
  }
}

/** A failure is logged by the client and not thrown: better-auth has committed, and its answer stands. */
export async function sendEvents(setup: Setup, events: AfterEvent[], context: CallContext): Promise<void> {
  const sends: (() => Promise<unknown> | undefined)[] = [];
  for (const call of splitIntoCalls(events)) {
    const operation = setup.client.operation(context);
    for (const event of call) operation.add(event as EventToSend);
    const isStored = await stored(setup, operation);
    sends.push(() => (isStored ? setup.outbox?.relay(operation) : operation.commit(() => undefined)));
  }
  const sendInOrder = async (): Promise<void> => {
    for (const send of sends) await send();
  };
  await setup.auth.runInBackgroundOrAwait(sendInOrder());
}
