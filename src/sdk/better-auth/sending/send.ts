import type { DBTransactionAdapter } from "better-auth";
import type { AfterCall, AfterEvent, CallContext } from "../../../model/calls/calls.ts";
import { stringifyJson } from "../../../model/json/json.ts";
import { MAX_CALL_BYTES, MAX_CALL_EVENTS } from "../../../model/limits.ts";
import { byteLength } from "../../../model/values/bytes.ts";
import { messageOf } from "../../client/error.ts";
import type { EventToSend, Operation } from "../../client.ts";
import type { Setup } from "../setup.ts";
import { waitBriefly } from "./background.ts";

/** Leaves room for the context. */
const MAX_EVENTS_BYTES = MAX_CALL_BYTES - 16_384;

/** Events that go out together, under one context. */
export interface Report {
  events: AfterEvent[];
  context: CallContext;
}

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

function operationsOf({ client }: Setup, reports: Report[]): Operation[] {
  return reports.flatMap(({ events, context }) =>
    splitIntoCalls(events).map((call) => {
      const operation = client.operation(context);
      for (const event of call) operation.add(event as EventToSend);
      return operation;
    }),
  );
}

/** Drizzle's own message quotes the query's values, and so the events. */
function causeOf(error: unknown): string {
  return messageOf((error instanceof Error && error.cause) || error);
}

/**
 * Writes events to the outbox's table within a transaction, which fails if they cannot be. Gives their subjects.
 * `previous` is the subject of the request's last row so far.
 */
export async function storeReports(
  setup: Setup,
  reports: Report[],
  transaction: DBTransactionAdapter,
  previous: string | undefined,
): Promise<string[]> {
  const subjects: string[] = [];
  for (const operation of operationsOf(setup, reports)) {
    const call = operation.afterCall() as AfterCall;
    if (setup.table) subjects.push(await setup.table.store(call, transaction, subjects.at(-1) ?? previous));
  }
  return subjects;
}

/**
 * Sends these events, and the rows already stored under these subjects. A failure is logged by the client and not
 * thrown: better-auth has committed, and its answer stands. A script has no end user to hurry for, and may exit as
 * soon as its write returns. The result's `sending` may outlast the call.
 */
export async function sendReports(
  setup: Setup,
  reports: Report[],
  { stored, isScript }: { stored: readonly string[]; isScript: boolean },
): Promise<{ sending: Promise<void> }> {
  const { auth, table, d1Outbox } = setup;
  const subjects = [...stored];
  const inD1: Operation[] = [];
  const unstored: Operation[] = [];
  for (const operation of operationsOf(setup, reports)) {
    try {
      if (table) subjects.push(await table.store(operation.afterCall() as AfterCall, auth.adapter, subjects.at(-1)));
      else if (d1Outbox) await (await d1Outbox.statement(operation)).all().then(() => inD1.push(operation));
      else unstored.push(operation);
    } catch (error) {
      auth.logger.error(`authhooks could not use its outbox, and sends the events directly. ${causeOf(error)}`);
      unstored.push(operation);
    }
  }
  const sendInOrder = async (): Promise<void> => {
    await table?.relay(subjects);
    for (const operation of inD1) await d1Outbox?.relay(operation);
    for (const operation of unstored) await operation.commit(() => undefined);
  };
  const waitsToTheEnd = isScript && !auth.options.advanced?.backgroundTasks?.handler;
  const sending = sendInOrder();
  await (waitsToTheEnd ? sending : waitBriefly(auth, sending, unstored.length === 0));
  return { sending };
}
