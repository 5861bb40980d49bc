import type { EventDetailView, EventView } from "../model/admin/event-views.ts";
import {
  type Delivery,
  type EventAttempt,
  eventStatus,
  FLAGS,
  handlerIdOf,
  type StoredEvent,
} from "../model/delivery/stored-event.ts";
import { type JsonObject, parseJson } from "../model/json/json.ts";
import { isoTime } from "../model/values/time.ts";

function deliveryView(
  { handler, status, dueAt, cause }: Delivery,
  paused: readonly string[],
): EventView["deliveries"][number] {
  const shown = status === "pending" && paused.includes(handler) ? "paused" : status;
  const next_attempt_at = shown === "pending" && dueAt !== undefined ? isoTime(dueAt) : null;
  return { handler: handlerIdOf(handler), status: shown, next_attempt_at, ...(cause && { cause }) };
}

export function toEventView(event: StoredEvent, paused: readonly string[]): EventView {
  const { id, seq, type, deliveries } = event;
  return {
    version: 1,
    id,
    seq,
    type,
    payload: parseJson(event.payload) as JsonObject,
    context: parseJson(event.context) as JsonObject,
    accepted_at: isoTime(event.acceptedAt),
    status: eventStatus(deliveries),
    deliveries: deliveries.map((delivery) => deliveryView(delivery, paused)),
    ...((event.flags & FLAGS.erased) !== 0 && { erased: true }),
  };
}

export function receiptsOf({ seq, deliveries }: StoredEvent): EventAttempt[] {
  return deliveries.flatMap(({ handler, receipt }) =>
    receipt ? [{ ...receipt, seq, handler: handlerIdOf(handler) }] : [],
  );
}

/** Oldest first. An attempt on its way from the object to D1 can be read from both, and is listed once. */
export function toAttemptViews(attempts: readonly EventAttempt[]): EventDetailView["attempts"] {
  const distinct = new Map(attempts.map((attempt) => [`${attempt.handler} ${attempt.number}`, attempt]));
  return [...distinct.values()]
    .sort((a, b) => a.startedAt - b.startedAt || a.number - b.number)
    .map(({ handler, number, trigger, startedAt, durationMs, statusCode, error, responseBody }) => ({
      handler,
      number,
      trigger,
      started_at: isoTime(startedAt),
      duration_ms: durationMs,
      status_code: statusCode,
      error,
      response_body: responseBody,
    }));
}
