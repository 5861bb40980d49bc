/** SCIM's deactivation and deletion, which leave better-auth's user row as it is. They ask no handler. */
import { getCurrentAdapter } from "@better-auth/core/context";
import type { JsonObject } from "../../../model/json/json.ts";
import type { Journal } from "../journal/journal.ts";
import { isBy, NONE_LEFT, type Watchers, type Write } from "../journal/writes.ts";
import { emailIdentityOf, oauthIdentityOf, PASSWORD_PROVIDER, type Row, type UserRow } from "../payloads.ts";
import { readScimUsers } from "./directory-state.ts";
import { userCreated, userDeleted } from "./users.ts";

/** Records a `user_update` if the write that came after reading `old` has disabled or enabled the user. */
async function recordActivation(journal: Journal, old: UserRow | undefined): Promise<void> {
  const written = old && (await journal.readUser(old.id));
  if (!written) return;
  const user = journal.userOf(old);
  const { is_disabled } = journal.userOf(written);
  const payload = { reason: "administrative", user, is_disabled };
  if (is_disabled === user.is_disabled) return;
  const events = () => [{ type: "after_user_update", payload }];
  await journal.record({ userId: old.id, written, endsAccess: is_disabled, events });
}

/** better-auth keeps a tombstone of a deleted user, by which a directory can bring that user back. */
async function wasDeleted({ auth }: Journal, userId: string): Promise<boolean> {
  if ((await readScimUsers(auth, userId)).length > 0) return false;
  const where = [{ field: "userId", value: userId }];
  return Boolean(await (await getCurrentAdapter(auth.adapter)).findOne({ model: "scimIdentityTombstone", where }));
}

async function recordReturn(journal: Journal, user: UserRow): Promise<void> {
  const accounts = await journal.auth.internalAdapter.findAccounts(user.id);
  const linked = accounts.filter(({ providerId }) => providerId !== PASSWORD_PROVIDER).map(oauthIdentityOf);
  const events = (shown: JsonObject) => userCreated(shown, [emailIdentityOf(user), ...linked]);
  await journal.record({ userId: user.id, written: user, events });
}

async function provision(journal: Journal, { data, run }: Write<Row>): Promise<Row> {
  const userId = String(data.userId);
  const old = await journal.readUser(userId);
  if (!old) return run();
  const isNew = journal.signUp?.userId === userId;
  const isBack = !isNew && (await wasDeleted(journal, userId));
  const row = await run();
  // A new user's `after_user_create` shows the user as last written, which may be inactive from the start.
  if (isNew) await journal.record({ userId, written: old, events: () => [] });
  else if (isBack) await recordReturn(journal, old);
  else await recordActivation(journal, old);
  return row;
}

async function update(journal: Journal, { data, run, targets }: Write<Row>): Promise<Row> {
  const [source] = data.active === undefined ? [] : await targets();
  if (!source || Boolean(source.active) === Boolean(data.active)) return run();
  const old = await journal.readUser(String(source.userId));
  const row = await run();
  await recordActivation(journal, old);
  return row;
}

/** The user counts as deleted once no directory provisions them. */
async function deprovision(journal: Journal, write: Write<Row>): Promise<unknown> {
  const [source] = isBy(write, "id") ? await write.targets() : [];
  const old = source && (await journal.readUser(String(source.userId)));
  const count: unknown = await write.run();
  if (!old || count === NONE_LEFT) return count;
  if ((await readScimUsers(journal.auth, old.id)).length > 0) {
    await recordActivation(journal, old);
  } else {
    journal.deprovisioned.add(old.id);
    await journal.record({ ...userDeleted(journal, old), endsAccess: true });
  }
  return count;
}

export const SCIM_USERS: Watchers = { scimUser: { create: provision, update, delete: deprovision } };
