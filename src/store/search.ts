import type { EventFilter } from "../model/admin/list-filter.ts";
import { handlerIdOf } from "../model/delivery/stored-event.ts";
import { parseTimeMs } from "../model/values/time.ts";
import type { EventSearch } from "./find-events.ts";

/** A filter in the store's terms, where `paused` is `pending` with a disabled handler. `undefined` matches nothing. */
export function toSearch(filter: EventFilter, pausedKeys: readonly string[]): Omit<EventSearch, "limit"> | undefined {
  const { status, type, handler, user_id, since, until, after_seq } = filter;
  const isPaused = pausedKeys.some((key) => handlerIdOf(key) === handler);
  if (status === (isPaused ? "pending" : "paused")) return undefined;
  return {
    status: status === "paused" ? "pending" : status,
    type,
    handler,
    userId: user_id,
    sinceMs: since === undefined ? undefined : parseTimeMs(since),
    untilMs: until === undefined ? undefined : parseTimeMs(until),
    first: after_seq === undefined ? 0 : after_seq + 1,
  };
}
