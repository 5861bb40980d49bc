import { resultingUser } from "../../model/events/mutations.ts";
import { type JsonObject, parseJson } from "../../model/json/json.ts";
import { type IncomingEvent, toIncoming } from "./incoming.ts";

const NO_USER_WARNING =
  "user_sync is subscribed, but no after_* event of this call has payload.user, so none was sent. Add the user.";

/** Adds one `user_sync` for each user of the call's `after_*` events, unless the caller has sent its own for that user. */
export function withUserSyncs(events: readonly IncomingEvent[]): { events: IncomingEvent[]; warnings: string[] } {
  const operations = events.filter(({ type }) => type.startsWith("after_"));
  const latest = new Map<string | null, IncomingEvent>();
  for (const event of operations) if (event.subjectId !== null) latest.set(event.subjectId, event);
  const own = events.filter(({ type }) => type === "user_sync");
  const lacksUser = operations.length > 0 && latest.size === 0 && own.length === 0;
  for (const { subjectId } of own) latest.delete(subjectId);
  const syncs = [...latest.values()].map(({ type, payload }) =>
    toIncoming({ type: "user_sync", payload: { user: resultingUser(type, parseJson(payload) as JsonObject) } }),
  );
  return { events: [...events, ...syncs], warnings: lacksUser ? [NO_USER_WARNING] : [] };
}
