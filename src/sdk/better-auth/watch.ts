/** Which of better-auth's tables and hooks the plugin follows. */
import type { BetterAuthOptions, DBTransactionAdapter } from "better-auth";
import { API_KEYS } from "./credentials/api-keys.ts";
import { PASSKEYS, TWO_FACTOR } from "./credentials/factors.ts";
import type { Journal } from "./journal/journal.ts";
import { type Watchers, watchWrites } from "./journal/writes.ts";
import type { Group } from "./options.ts";
import { INVITATIONS } from "./organizations/invitations.ts";
import { MEMBERS } from "./organizations/members.ts";
import { ORGANIZATIONS } from "./organizations/organizations.ts";
import { ACCOUNTS } from "./people/accounts.ts";
import { SCIM_USERS } from "./people/scim.ts";
import { USERS } from "./people/users.ts";
import { watchCandidates } from "./sessions/login-failures.ts";
import { LOGINS } from "./sessions/logins.ts";
import { beforeSessionDeletion, LOGOUTS } from "./sessions/logouts.ts";
import type { Setup } from "./setup.ts";

/** The tables of a group's events, with the id of the better-auth plugin that they belong to. */
const OPTIONAL: [Group, plugin: string, ...Watchers[]][] = [
  ["factors", "two-factor", TWO_FACTOR],
  ["factors", "passkey", PASSKEYS],
  ["organizations", "organization", ORGANIZATIONS, MEMBERS, INVITATIONS],
  ["api_keys", "api-key", API_KEYS],
];

/** Starts watching the adapter, and gives the database hooks that do the rest. */
export function watch(setup: Setup, currentJournal: () => Promise<Journal>): BetterAuthOptions["databaseHooks"] {
  const { auth, groups } = setup;
  const optional = OPTIONAL.flatMap(([group, id, ...tables]) =>
    groups.has(group) && auth.hasPlugin(id) ? tables : [],
  );
  const scim = auth.hasPlugin("scim") ? [SCIM_USERS] : [];
  const watchReads = (adapter: DBTransactionAdapter): void => {
    if (groups.has("login_failures")) watchCandidates(adapter, currentJournal);
  };
  watchWrites(setup, [USERS, ACCOUNTS, LOGINS, LOGOUTS, ...scim, ...optional], currentJournal, watchReads);
  return {
    // The user's sessions and accounts are deleted before the user is.
    user: { delete: { before: async ({ id }) => void (await currentJournal()).leaving.add(id) } },
    session: { delete: { before: async (row) => beforeSessionDeletion(await currentJournal(), row) } },
  };
}
