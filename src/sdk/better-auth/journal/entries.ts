import type { AfterEvent } from "../../../model/calls/calls.ts";
import type { User, UserRow } from "../payloads.ts";

/** One write. Its events are made last of all, to show the user as the whole operation left it. */
export interface Entry {
  userId?: string;
  /** The user's row as this write left it. */
  written?: UserRow;
  deletesUser?: true;
  /** The session that the write created. */
  sessionId?: string;
  /** The endpoint may yet take the write back, so it is not stored before the endpoint has ended. */
  isProvisional?: boolean;
  /** The write takes access away, so it must not fail with the outbox. */
  endsAccess?: boolean;
  events(user: User): AfterEvent[];
}

/** The entries' events, and a `user_sync` for each of their users. */
export function eventsOf(entries: readonly Entry[], userOf: (id: string, written?: UserRow) => User): AfterEvent[] {
  const users = new Map<string | undefined, User>();
  for (const id of new Set(entries.flatMap(({ userId }) => userId ?? []))) {
    const own = entries.filter(({ userId }) => userId === id);
    const user = userOf(id, own.findLast(({ written }) => written)?.written);
    users.set(id, own.some(({ deletesUser }) => deletesUser) ? { ...user, is_deleted: true } : user);
  }
  // The service would add a `user_sync` too, but knows nothing of a new name or address.
  const syncs = [...users.values()].map((user) => ({ type: "user_sync", payload: { user } }));
  return [...entries.flatMap(({ userId, events }) => events(users.get(userId) as User)), ...syncs];
}
