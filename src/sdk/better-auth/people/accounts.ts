/** An OAuth account is an identity. */
import type { AfterEvent } from "../../../model/calls/calls.ts";
import type { JsonObject } from "../../../model/json/json.ts";
import { askAndSave } from "../asking/ask.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal, SignUp } from "../journal/journal.ts";
import { isBy, PENDING_ID, type Watchers, type Write, withId } from "../journal/writes.ts";
import { type AccountRow, oauthIdentityOf, PASSWORD_PROVIDER } from "../payloads.ts";
import { attemptedMethod } from "../sessions/methods.ts";
import { askToRemovePassword, passwordUpdated, writePassword } from "./passwords.ts";

async function askAbout(
  journal: Journal,
  change: "create" | "delete",
  account: AccountRow,
  endsAccess = false,
): Promise<void> {
  const user = await journal.readUser(String(account.userId));
  const payload = { identity: oauthIdentityOf(account) };
  if (user) await askAndSave(journal, { type: `before_identity_${change}`, payload, endsAccess }, user);
}

/** Part of the `user_create` that handlers have already allowed. */
async function createFirstAccount(signUp: SignUp, { data, run }: Write<AccountRow>): Promise<AccountRow> {
  const { announced } = signUp;
  signUp.announced = undefined;
  const wasAnnounced = announced && announced.providerId === data.providerId && announced.id !== PENDING_ID;
  const row = await run(wasAnnounced ? { id: data.id ?? announced.id } : {});
  if (row.providerId !== PASSWORD_PROVIDER) signUp.identities.push(oauthIdentityOf(row));
  return row;
}

function linked(row: AccountRow): Entry {
  const events = (user: JsonObject): AfterEvent[] => [
    { type: "after_identity_create", payload: { user, identity: oauthIdentityOf(row) } },
    { type: "IdentityCreated", payload: { identity_id: row.id } },
  ];
  return { userId: String(row.userId), events };
}

async function createAccount(journal: Journal, write: Write<AccountRow>): Promise<AccountRow> {
  const { data, run } = write;
  const userId = String(data.userId);
  const { signUp } = journal;
  if (signUp?.userId === userId && !signUp.isFinal) return createFirstAccount(signUp, write);
  const { draft, idColumn } = withId<AccountRow>(journal.auth, "account", data);
  if (draft.providerId === PASSWORD_PROVIDER) return draft.password ? writePassword(journal, userId, run) : run();

  await askAbout(journal, "create", draft);
  return journal.commit(
    () => run(idColumn),
    (row) => [linked(row)],
  );
}

/** Fresh OAuth tokens are no event. */
async function updateAccount(journal: Journal, { data, run, targets }: Write<AccountRow>): Promise<unknown> {
  const [account] = data.password === undefined ? [] : await targets();
  return account ? writePassword(journal, account.userId, run) : run();
}

function unlinked(journal: Journal, row: AccountRow): Entry[] {
  const { userId } = row;
  if (row.providerId === PASSWORD_PROVIDER) return journal.leaving.has(userId) ? [] : [passwordUpdated(userId, true)];
  const identity = oauthIdentityOf(row);
  return [{ userId, events: (user) => [{ type: "after_identity_delete", payload: { identity, user } }] }];
}

async function deleteAccounts(journal: Journal, write: Write<AccountRow>): Promise<unknown> {
  if (!isBy(write, "id", "userId")) return write.run();
  const rows = await write.targets();
  // A login that proves an address drops the accounts that came before it. In an outage it would leave no way in.
  const endsAccess = attemptedMethod() === undefined;
  for (const row of rows.filter(({ userId }) => !journal.leaving.has(userId))) {
    if (row.providerId === PASSWORD_PROVIDER) await askToRemovePassword(journal, row.userId, endsAccess);
    else await askAbout(journal, "delete", row, endsAccess);
  }
  return journal.commitDeletion(write.run, () => rows.flatMap((row) => unlinked(journal, row)));
}

export const ACCOUNTS: Watchers = {
  account: { create: createAccount, update: updateAccount, updateMany: updateAccount, delete: deleteAccounts },
};
