import type { AfterEvent } from "../../../model/calls/calls.ts";
import type { JsonObject } from "../../../model/json/json.ts";
import { askAndSave } from "../asking/ask.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { isBy, type Watchers, type Write } from "../journal/writes.ts";
import { emailIdentityOf, type SessionRow, sessionOf, type UserRow } from "../payloads.ts";
import { askToSetPassword, isChangingPassword } from "../people/passwords.ts";
import { currentBody, currentPath, currentSession, newlySignedInUserId } from "../request/endpoint.ts";
import { replacesSessionOf } from "./logins.ts";
import { attemptedMethod } from "./methods.ts";

const CAUSES = new Map([
  ["/sign-out", "logout"],
  ["/multi-session/revoke", "logout"],
  ["/admin/ban-user", "banned"],
  ["/admin/stop-impersonating", "impersonation_ended"],
  ["/delete-anonymous-user", "user_deleted"],
]);

function causeOf(journal: Journal, row: SessionRow): string {
  if (new Date(row.expiresAt as Date) <= new Date()) return "expired";
  if (journal.leaving.has(row.userId) || journal.deprovisioned.has(row.userId)) return "user_deleted";
  if (isChangingPassword()) return "password_changed";
  if (currentPath() === "/admin/update-user" && (currentBody().data as JsonObject).banned) return "banned";
  // The multi-session plugin keeps one session for each user in a browser.
  if (newlySignedInUserId() === row.userId && attemptedMethod()) return "new_login";
  return CAUSES.get(currentPath()) ?? "revoked";
}

/**
 * Only a sign-out is put to the handlers. A revocation ends access that must end, whatever a handler says.
 * Gives `false` to keep the session; better-auth would swallow an error.
 */
export async function beforeSessionDeletion(journal: Journal, row: SessionRow): Promise<boolean> {
  if (currentPath() !== "/sign-out") return true;
  journal.actor ??= row;
  const { secondaryStorage, session } = journal.auth.options;
  // A preserved session has already ended in the secondary storage.
  if (secondaryStorage && session?.preserveSessionInDatabase) return true;
  const owner = await journal.readUser(row.userId);
  if (!owner) return true;
  const payload = { reason: "logout", cause: "logout", identity: emailIdentityOf(owner), session: sessionOf(row) };
  return askAndSave(journal, { type: "before_session_delete", payload, endsAccess: true }, owner).then(
    () => true,
    () => false,
  );
}

function ended(journal: Journal, row: SessionRow): Entry[] {
  // The session of a first step of 2FA, or of a refused SSO login, is taken back. Nobody has signed in with it.
  if (journal.ledger.forgetSession(row.id)) return [];
  if (replacesSessionOf(row.userId) && row.id === currentSession()?.id) return [];
  const end = { reason: "logout", cause: causeOf(journal, row), session: sessionOf(row) };
  const events = (user: JsonObject): AfterEvent[] => [
    { type: "after_session_delete", payload: { ...end, user, identity: emailIdentityOf(user as UserRow) } },
  ];
  return [{ userId: row.userId, events }];
}

async function endSessions(journal: Journal, write: Write<SessionRow>): Promise<unknown> {
  if (!isBy(write, "id", "token", "userId")) return write.run();
  const rows = await write.targets();
  if (rows[0] && isChangingPassword() && isBy(write, "userId")) await askToSetPassword(journal, rows[0].userId);
  if (rows.length === 0) return write.run();
  return journal.commitDeletion(write.run, () => rows.flatMap((row) => ended(journal, row)));
}

/** With `preserveSessionInDatabase`, better-auth ends sessions by letting them expire now. */
function expireSessions(journal: Journal, write: Write<SessionRow>): Promise<unknown> {
  const { expiresAt } = write.data;
  return expiresAt instanceof Date && expiresAt <= new Date() ? endSessions(journal, write) : write.run();
}

export const LOGOUTS: Watchers = { session: { delete: endSessions, updateMany: expireSessions } };
