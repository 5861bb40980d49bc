import type { AfterEvent } from "../../model/calls/calls.ts";
import { MUTABLE_FIELDS } from "../../model/events/mutations.ts";
import { canonicalJson, type JsonObject } from "../../model/json/json.ts";
import { currentProvider, isAdministrative } from "./endpoint.ts";
import { type Journal, SAVES_MUTATIONS } from "./journal.ts";
import { emailFactorOf, emailIdentityOf, type Identity, oauthIdentityOf, type UserRow } from "./payloads.ts";
import { type Update, type Write, withId } from "./writes.ts";

const PROFILE_COLUMNS = ["name", "image"];
const STATE_COLUMNS = ["email", "emailVerified", "banned", "metadata"];

/** The account is written after the user, and on D1 could not be refused without leaving the user stranded. */
function announcedIdentity(journal: Journal): Identity | undefined {
  const providerId = currentProvider();
  if (providerId === undefined) return undefined;
  return oauthIdentityOf({ id: withId(journal.auth, "account", {}).draft.id, providerId });
}

/** Gives the columns that the handlers' mutations set. */
export function askToCreateUser(journal: Journal, draft: UserRow, announced?: Identity): Promise<JsonObject> {
  const identities = [emailIdentityOf(draft), ...(announced ? [announced] : [])];
  return journal.ask("before_user_create", { user: journal.userOf(draft), identities }, draft);
}

export async function createUser(journal: Journal, { data, run }: Write<UserRow>): Promise<UserRow> {
  const { draft, idColumn } = withId<UserRow>(journal.auth, "user", data);
  const announced = announcedIdentity(journal);
  const row = await run({ ...idColumn, ...(await askToCreateUser(journal, draft, announced)) });
  const identities = [emailIdentityOf(row)];
  journal.signUp = { userId: row.id, identities, announced };
  const events = (user: JsonObject): AfterEvent[] => [
    { type: "after_user_create", payload: { user, identities } },
    ...identities.map(({ id }) => ({ type: "IdentityCreated", payload: { identity_id: id } })),
    { type: "EmailFactorCreated", payload: emailFactorOf(row) },
  ];
  await journal.record({ userId: row.id, events }, row);
  return row;
}

function reasonOf(old: UserRow, next: UserRow): string {
  if (isAdministrative() || Boolean(next.banned) !== Boolean(old.banned)) return "administrative";
  if (next.email !== old.email) return "update-identity";
  return Boolean(next.emailVerified) === Boolean(old.emailVerified) ? "update-metadata" : "verification";
}

/** What a `user_update` has beside `user`, or nothing if handlers would see no change. */
function changesOf(journal: Journal, old: UserRow, next: UserRow): JsonObject | undefined {
  const [before, after] = [journal.userOf(old), journal.userOf(next)];
  const changed = (fields: readonly string[]): [string, unknown][] =>
    fields.filter((key) => canonicalJson(before[key]) !== canonicalJson(after[key])).map((key) => [key, after[key]]);
  const profile = changed([...PROFILE_COLUMNS, ...journal.userFields]);
  const changes = changed(MUTABLE_FIELDS);
  if (profile.length > 0) changes.push(["profile", Object.fromEntries(profile)]);
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}

function addressChangeOf(old: UserRow, next: UserRow): JsonObject {
  return { old_identity: emailIdentityOf(old), new_identity: emailIdentityOf(next) };
}

async function askToUpdateUser(journal: Journal, old: UserRow, wanted: UserRow): Promise<JsonObject> {
  const user = journal.userOf(old);
  let columns: JsonObject = {};
  if (wanted.email !== old.email) {
    columns = await journal.ask("before_identity_update", { user, ...addressChangeOf(old, wanted) }, wanted);
  }
  const changes = changesOf(journal, old, { ...wanted, ...columns });
  if (!changes) return columns;
  const payload = { reason: reasonOf(old, wanted), user, ...changes };
  return { ...columns, ...(await journal.ask("before_user_update", payload, wanted)) };
}

export async function updateUser(journal: Journal, { data, run, target }: Update<UserRow>): Promise<UserRow> {
  const shown = [...PROFILE_COLUMNS, ...STATE_COLUMNS, ...journal.userFields];
  const given = Object.entries(data).filter(([column, value]) => shown.includes(column) && value !== undefined);
  const old = given.length > 0 ? await target() : null;
  if (!old) return run();
  if (SAVES_MUTATIONS in data) {
    const row = await run();
    if (row) await journal.record({ userId: row.id, events: () => [] }, row);
    return row;
  }

  const wanted = { ...old, ...Object.fromEntries(given) };
  const reason = reasonOf(old, wanted);
  const row = await run(await askToUpdateUser(journal, old, wanted));
  if (!row || !changesOf(journal, old, row)) return row;
  // The row has the mutations so far. Those of the operation's later events are added when its events are made.
  journal.mutated.delete(row.id);
  const changes = (): JsonObject | undefined => changesOf(journal, old, { ...row, ...journal.mutated.get(row.id) });
  const isNewAddress = row.email !== old.email;
  const isVerifiedNow = Boolean(wanted.emailVerified && row.emailVerified) && (isNewAddress || !old.emailVerified);
  const events = (user: JsonObject): AfterEvent[] => [
    ...(isNewAddress ? [{ type: "after_identity_update", payload: { user, ...addressChangeOf(old, row) } }] : []),
    { type: "after_user_update", payload: { reason, user: journal.userOf(old), ...changes() } },
    ...(isNewAddress ? [{ type: "EmailFactorCreated", payload: emailFactorOf(row) }] : []),
    ...(isVerifiedNow ? [{ type: "EmailVerified", payload: emailFactorOf(row) }] : []),
  ];
  await journal.record({ userId: row.id, events }, row);
  return row;
}

/** No event stands for a user's deletion, so handlers are not asked. The user is read while it is still there. */
export async function beforeUserDeletion(journal: Journal, row: UserRow): Promise<void> {
  journal.leaving.add(row.id);
  await journal.readUser(row.id);
}

export function afterUserDeletion(journal: Journal, row: UserRow): Promise<void> {
  const identity = emailIdentityOf(row);
  const events = (user: JsonObject): AfterEvent[] => [{ type: "after_identity_delete", payload: { user, identity } }];
  return journal.record({ userId: row.id, deletesUser: true, events });
}
