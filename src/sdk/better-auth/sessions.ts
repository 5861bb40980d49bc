import type { AfterEvent } from "../../model/calls/calls.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { currentPath, currentProvider } from "./endpoint.ts";
import type { Journal } from "./journal.ts";
import {
  emailIdentityOf,
  type Identity,
  oauthIdentityOf,
  type SessionRow,
  sessionOf,
  type UserRow,
} from "./payloads.ts";
import { banned } from "./refusals.ts";
import { type Write, withId } from "./writes.ts";

async function identityInUse(journal: Journal, user: UserRow): Promise<Identity> {
  const provider = currentProvider();
  const accounts = provider === undefined ? [] : await journal.auth.internalAdapter.findAccounts(user.id);
  // Of two accounts at one provider, the one in use has just been given fresh tokens.
  const [account] = accounts
    .filter(({ providerId }) => providerId === provider)
    .sort((one, other) => Number(other.updatedAt) - Number(one.updatedAt));
  return account ? oauthIdentityOf(account) : emailIdentityOf(user);
}

export async function createSession(journal: Journal, { data, run }: Write<SessionRow>): Promise<SessionRow> {
  const { draft, idColumn } = withId<SessionRow>(journal.auth, "session", data);
  const owner = await journal.readUser(draft.userId);
  if (!owner) return run();
  const reason = journal.signUp?.userId === owner.id ? "signup" : "login";
  const identity = await identityInUse(journal, owner);
  const saved = await journal.askAndSave(
    "before_session_create",
    { reason, identity, session: sessionOf(draft) },
    owner,
  );
  // The admin plugin has made its own check by now.
  if (saved.banned) throw banned();

  const row = await run(idColumn);
  const events = (user: JsonObject): AfterEvent[] => [
    { type: "after_session_create", payload: { reason, user, identity, session: sessionOf(row) } },
    ...(row.impersonatedBy ? [] : [{ type: "IdentityAuthenticated", payload: { identity_id: identity.id } }]),
  ];
  await journal.record({ userId: owner.id, sessionId: row.id, events });
  return row;
}

/**
 * Only a sign-out is put to the handlers. A revocation ends access that must end, whatever a handler or an outage says.
 * Gives `false` to keep the session; better-auth would swallow an error.
 */
export async function beforeSessionDeletion(journal: Journal, row: SessionRow): Promise<boolean> {
  if (currentPath() !== "/sign-out") return true;
  // A preserved session has already ended in the secondary storage.
  if (journal.auth.options.session?.preserveSessionInDatabase) return true;
  journal.actorId = row.userId;
  const owner = await journal.readUser(row.userId);
  if (!owner) return true;
  const payload = { reason: "logout", identity: emailIdentityOf(owner), session: sessionOf(row) };
  return journal.askAndSave("before_session_delete", payload, owner).then(
    () => true,
    () => false,
  );
}

export async function afterSessionDeletion(journal: Journal, row: SessionRow): Promise<void> {
  // The two-factor plugin takes back the session of a first step. Nobody has signed in yet.
  if (journal.forgetSession(row.id)) return;
  const events = (user: JsonObject): AfterEvent[] => {
    const identity = emailIdentityOf(user as UserRow);
    return [{ type: "after_session_delete", payload: { reason: "logout", user, identity, session: sessionOf(row) } }];
  };
  await journal.record({ userId: row.userId, events });
}
