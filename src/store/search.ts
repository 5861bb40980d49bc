import type { EventFilter } from "../model/admin/list-filter.ts";
import { handlerIdOf } from "../model/delivery/stored-event.ts";
import { parseTimeMs } from "../model/values/time.ts";
import type { EventSearch, People } from "./match-events.ts";

/** A filter in the store's terms, where `paused` is `pending` with a disabled handler. `undefined` matches nothing. */
export function toSearch(
  filter: EventFilter,
  pausedKeys: readonly string[],
  people?: People,
): Omit<EventSearch, "limit"> | undefined {
  const { status, type, handler, request_id, since, until, after_seq } = filter;
  const isPaused = pausedKeys.some((key) => handlerIdOf(key) === handler);
  if (status === (isPaused ? "pending" : "paused")) return undefined;
  return {
    status: status === "paused" ? "pending" : status,
    type,
    handler,
    people,
    requestId: request_id,
    sinceMs: since === undefined ? undefined : parseTimeMs(since),
    untilMs: until === undefined ? undefined : parseTimeMs(until),
    first: after_seq === undefined ? 0 : after_seq + 1,
  };
}
