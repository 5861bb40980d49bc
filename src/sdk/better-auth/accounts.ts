/** An OAuth account is an identity. The `credential` account is only where the password is kept. */
import type { AfterEvent } from "../../model/calls/calls.ts";
import type { BeforeType } from "../../model/events/event-types.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { currentPath, signedInUserId } from "./endpoint.ts";
import type { Journal, SignUp } from "./journal.ts";
import { type AccountRow, oauthIdentityOf, PASSWORD_PROVIDER } from "./payloads.ts";
import { PENDING_ID, type Update, type Write, withId } from "./writes.ts";

async function ask(journal: Journal, type: BeforeType, userId: string, payload: JsonObject): Promise<void> {
  const user = await journal.readUser(userId);
  if (user) await journal.askAndSave(type, payload, user);
}

function passwordChangeOf(userId: string): { reason: string } {
  if (currentPath()?.endsWith("/reset-password")) return { reason: "reset-password" };
  const isOwn = signedInUserId() === userId && !currentPath()?.startsWith("/admin/");
  return { reason: isOwn ? "change-password" : "administrative" };
}

function record(journal: Journal, type: string, userId: string, payload: JsonObject): Promise<void> {
  return journal.record({ userId, events: (user) => [{ type, payload: { ...payload, user } }] });
}

async function writePassword<Result>(journal: Journal, userId: string, run: () => Promise<Result>): Promise<Result> {
  const change = passwordChangeOf(userId);
  await ask(journal, "before_password_update", userId, change);
  const result = await run();
  if (result) await record(journal, "after_password_update", userId, change);
  return result;
}

/** Part of the `user_create` that handlers have already allowed. */
async function createFirstAccount(signUp: SignUp, { data, run }: Write<AccountRow>): Promise<AccountRow> {
  const { announced } = signUp;
  signUp.announced = undefined;
  const wasAnnounced = announced && announced.provider_id === data.providerId && announced.id !== PENDING_ID;
  const row = await run(wasAnnounced ? { id: data.id ?? announced.id } : {});
  if (row.providerId !== PASSWORD_PROVIDER) signUp.identities.push(oauthIdentityOf(row));
  return row;
}

export async function createAccount(journal: Journal, { data, run }: Write<AccountRow>): Promise<AccountRow> {
  const userId = String(data.userId);
  if (journal.signUp?.userId === userId) return createFirstAccount(journal.signUp, { data, run });
  const { draft, idColumn } = withId<AccountRow>(journal.auth, "account", data);
  if (draft.providerId === PASSWORD_PROVIDER) return draft.password ? writePassword(journal, userId, run) : run();

  await ask(journal, "before_identity_create", userId, { identity: oauthIdentityOf(draft) });
  const row = await run(idColumn);
  const events = (user: JsonObject): AfterEvent[] => [
    { type: "after_identity_create", payload: { user, identity: oauthIdentityOf(row) } },
    { type: "IdentityCreated", payload: { identity_id: row.id } },
  ];
  await journal.record({ userId, events });
  return row;
}

/** Fresh OAuth tokens are no event. */
export async function updateAccount(journal: Journal, { data, run, target }: Update<AccountRow>): Promise<unknown> {
  const account = data.password === undefined ? null : await target();
  return account ? writePassword(journal, account.userId, run) : run();
}

export async function beforeAccountDeletion(journal: Journal, row: AccountRow): Promise<void> {
  const { userId } = row;
  if (journal.leaving.has(userId)) return;
  if (row.providerId === PASSWORD_PROVIDER) await ask(journal, "before_password_update", userId, removalOf(userId));
  else await ask(journal, "before_identity_delete", userId, { identity: oauthIdentityOf(row) });
}

export async function afterAccountDeletion(journal: Journal, row: AccountRow): Promise<void> {
  const { userId } = row;
  if (row.providerId !== PASSWORD_PROVIDER) {
    await record(journal, "after_identity_delete", userId, { identity: oauthIdentityOf(row) });
  } else if (!journal.leaving.has(userId)) {
    await record(journal, "after_password_update", userId, removalOf(userId));
  }
}

function removalOf(userId: string): JsonObject {
  return { ...passwordChangeOf(userId), is_removed: true };
}
