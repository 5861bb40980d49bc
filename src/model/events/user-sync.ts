import type { JsonObject } from "../json/json.ts";
import type { EventType } from "./declaration.ts";
import { USER_SYNC } from "./families/native.ts";
import { subjectOf } from "./ids.ts";
import { resultingUser } from "./mutations.ts";
import { withoutSecrets } from "./secret-fields.ts";

const NO_USER_WARNING =
  "user_sync is subscribed, but no after_* event of this call has payload.user, so none was sent. Add the user.";

export interface TypedEvent {
  readonly type: EventType;
  readonly payload: JsonObject;
}

/** The payload of one `user_sync` for each user of a call's events, unless the caller has sent its own for that user. */
export function userSyncs(events: readonly TypedEvent[]): { payloads: JsonObject[]; warnings: string[] } {
  const latest = new Map<string, { user: JsonObject; exists: boolean }>();
  for (const event of events) {
    const { type } = event;
    if (type.userSync === "never") continue;
    const payload = withoutSecrets(type, event.payload);
    const user = resultingUser(type, payload);
    const id = subjectOf(payload);
    if (!user || id === undefined) continue;
    // The sessions of a deleted user may end after the deletion.
    latest.set(id, { user, exists: type.userExists ?? latest.get(id)?.exists ?? true });
  }
  const own = events.filter(({ type }) => type.name === USER_SYNC);
  const lacksUser = latest.size === 0 && own.length === 0 && events.some(({ type }) => type.userSync === "always");
  for (const { payload } of own) latest.delete(subjectOf(payload) as string);
  const payloads = [...latest.values()].map(({ user, exists }) => ({
    user: exists ? user : { ...user, is_deleted: true },
  }));
  return { payloads, warnings: lacksUser ? [NO_USER_WARNING] : [] };
}
