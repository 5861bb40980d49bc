import type { AfterEvent } from "../../../model/calls/calls.ts";
import type { JsonObject } from "../../../model/json/json.ts";
import { askAndSave } from "../asking/ask.ts";
import { banned } from "../asking/refusals.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { type Watchers, type Write, withId } from "../journal/writes.ts";
import {
  emailIdentityOf,
  type Identity,
  oauthIdentityOf,
  type SessionRow,
  sessionOf,
  type UserRow,
} from "../payloads.ts";
import type { Answered } from "../request/answer.ts";
import { currentPath, currentProvider, isProviderCallback, signedInUserId } from "../request/endpoint.ts";
import { sessionMethod } from "./methods.ts";

/** After a change to 2FA or the password, better-auth swaps the session of someone who stays signed in. */
export function replacesSessionOf(userId: string): boolean {
  const path = currentPath();
  return signedInUserId() === userId && (path.startsWith("/two-factor/") || path === "/change-password");
}

async function identityInUse(journal: Journal, user: UserRow): Promise<Identity> {
  const provider = await currentProvider();
  const accounts = provider === undefined ? [] : await journal.auth.internalAdapter.findAccounts(user.id);
  // Of two accounts at one provider, the one in use has just been given fresh tokens.
  const [account] = accounts
    .filter(({ providerId }) => providerId === provider)
    .sort((one, other) => Number(other.updatedAt) - Number(one.updatedAt));
  return account ? oauthIdentityOf(account) : emailIdentityOf(user);
}

/** The SSO plugin adds the user to the provider's organization after it has made the session. */
function mayAskForMembership({ auth, setup }: Journal): boolean {
  const isAsked = setup.groups.has("organizations") && setup.asked.has("before_member_create");
  return isAsked && auth.hasPlugin("sso") && auth.hasPlugin("organization") && isProviderCallback(currentPath());
}

/** Ends the session of an SSO login whose membership was refused, so that the login is only a failure. */
export async function takeBackRefusedLogin(journal: Journal, { context }: Answered): Promise<void> {
  const session = journal.provisionalSession;
  if (!journal.refusal || !session) return;
  context.responseHeaders?.delete("set-cookie");
  context.newSession = null;
  await journal.auth.internalAdapter.deleteSession(String(session.token));
}

async function createSession(journal: Journal, { data, run }: Write<SessionRow>): Promise<SessionRow> {
  const { draft, idColumn } = withId<SessionRow>(journal.auth, "session", data);
  const owner = replacesSessionOf(draft.userId) ? undefined : await journal.readUser(draft.userId);
  if (!owner) return run();
  const identity = await identityInUse(journal, owner);
  const method = sessionMethod();
  const login = { reason: journal.signUp?.userId === owner.id ? "signup" : "login", method, identity };
  const payload = { ...login, session: sessionOf(draft) };
  const saved = await askAndSave(journal, { type: "before_session_create", payload }, owner);
  // The admin plugin has made its own check by now.
  if (saved.banned) {
    journal.refusal = banned();
    throw journal.refusal;
  }

  const opened = (row: SessionRow): Entry[] => {
    const events = (user: JsonObject): AfterEvent[] => [
      { type: "after_session_create", payload: { ...login, user, session: sessionOf(row) } },
      ...(row.impersonatedBy ? [] : [{ type: "IdentityAuthenticated", payload: { identity_id: identity.id } }]),
    ];
    if (mayAskForMembership(journal)) journal.provisionalSession = row;
    const isFirstStep = Boolean(owner.twoFactorEnabled) && method === "password";
    const isProvisional = isFirstStep || journal.provisionalSession === row;
    return [{ userId: owner.id, sessionId: row.id, isProvisional, events }];
  };
  return journal.commit(() => run(idColumn), opened);
}

export const LOGINS: Watchers = { session: { create: createSession } };
