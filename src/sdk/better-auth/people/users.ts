import type { AfterEvent } from "../../../model/calls/calls.ts";
import { MUTABLE_FIELDS } from "../../../model/events/mutations.ts";
import type { JsonObject } from "../../../model/json/json.ts";
import { askForColumns, SAVES_MUTATIONS } from "../asking/ask.ts";
import { isDemotion } from "../asking/roles.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal, SignUp } from "../journal/journal.ts";
import { given, isBy, type Watchers, type Write, withId } from "../journal/writes.ts";
import {
  changedKeys,
  DEACTIVATED,
  emailFactorOf,
  emailIdentityOf,
  type Identity,
  oauthIdentityOf,
  pick,
  type UserRow,
} from "../payloads.ts";
import { currentBody, currentPath, currentProvider, isAdministrative } from "../request/endpoint.ts";
import { withDirectoryState } from "./directory-state.ts";

const PROFILE_COLUMNS = ["name", "image"];
const STATE_COLUMNS = ["email", "emailVerified", "banned", "metadata"];

/** The account is written after the user, and on D1 could not be refused without leaving the user stranded. */
async function announcedAccount(journal: Journal): Promise<SignUp["announced"]> {
  const providerId = await currentProvider();
  return providerId === undefined ? undefined : { id: withId(journal.auth, "account", {}).draft.id, providerId };
}

/** better-auth needs an address for every user, and makes one up for a guest, a phone number or a wallet. */
function isPlaceholder({ email, isAnonymous }: UserRow, isNewUser: boolean): boolean {
  if (email.endsWith(".invalid")) return true;
  if (!isNewUser) return false;
  if (currentPath() === "/siwe/verify") return email !== String(currentBody().email).toLowerCase();
  return Boolean(isAnonymous) || currentPath() === "/phone-number/verify";
}

function factorCreated(row: UserRow, isNewUser: boolean): AfterEvent[] {
  return isPlaceholder(row, isNewUser) ? [] : [{ type: "EmailFactorCreated", payload: emailFactorOf(row) }];
}

/** Gives the columns that the handlers' mutations set. */
export function askToCreateUser(
  journal: Journal,
  draft: UserRow,
  announced?: SignUp["announced"],
): Promise<JsonObject> {
  const payload = {
    user: journal.userOf(draft),
    identities: [emailIdentityOf(draft), ...(announced ? [oauthIdentityOf(announced)] : [])],
  };
  return askForColumns(journal, { type: "before_user_create", payload }, draft);
}

export function userCreated(user: JsonObject, identities: Identity[]): AfterEvent[] {
  const created = identities.map(({ id }) => ({ type: "IdentityCreated", payload: { identity_id: id } }));
  return [{ type: "after_user_create", payload: { user, identities } }, ...created];
}

async function createUser(journal: Journal, { data, run }: Write<UserRow>): Promise<UserRow> {
  const { draft, idColumn } = withId<UserRow>(journal.auth, "user", data);
  const announced = await announcedAccount(journal);
  const columns = { ...idColumn, ...(await askToCreateUser(journal, draft, announced)) };
  return journal.commit(
    () => run(columns),
    (row) => {
      const identities = [emailIdentityOf(row)];
      const factor = factorCreated(row, true);
      const signUp = { userId: row.id, identities, announced, isFinal: false };
      journal.signUp = signUp;
      const events = (user: JsonObject): AfterEvent[] => {
        signUp.isFinal = true;
        return [...userCreated(user, identities), ...factor];
      };
      return [{ userId: row.id, written: row, events }];
    },
  );
}

function reasonOf(old: UserRow, next: UserRow): string {
  if (isAdministrative() || Boolean(next.banned) !== Boolean(old.banned)) return "administrative";
  if (next.email !== old.email) return "update-identity";
  return Boolean(next.emailVerified) === Boolean(old.emailVerified) ? "update-metadata" : "verification";
}

/** What a `user_update` has beside `user`, or nothing if handlers would see no change. */
function changesOf(journal: Journal, old: UserRow, next: UserRow): JsonObject | undefined {
  const [before, after] = [journal.userOf(old), journal.userOf(next)];
  const profile = changedKeys(before, after, [...PROFILE_COLUMNS, ...journal.setup.userFields]);
  const state = changedKeys(before, after, MUTABLE_FIELDS);
  if (profile.length + state.length === 0) return undefined;
  return { ...pick(after, state), ...(profile.length > 0 && { profile: pick(after, profile) }) };
}

/** A ban or a demotion, with nothing else that handlers would be asked about. */
function endsAccess(journal: Journal, old: UserRow, wanted: UserRow): boolean {
  const rest = {
    ...wanted,
    ...(Boolean(wanted.banned) && !old.banned && pick(old, ["banned", "banReason", "banExpires"])),
    ...(isDemotion(old.role, wanted.role) && { role: old.role }),
  };
  return !changesOf(journal, old, rest);
}

function addressChangeOf(old: UserRow, next: UserRow): JsonObject {
  return { old_identity: emailIdentityOf(old), new_identity: emailIdentityOf(next) };
}

async function askToUpdateUser(journal: Journal, old: UserRow, wanted: UserRow): Promise<JsonObject> {
  const user = journal.userOf(old);
  let columns: JsonObject = {};
  if (wanted.email !== old.email) {
    const payload = { user, ...addressChangeOf(old, wanted) };
    columns = await askForColumns(journal, { type: "before_identity_update", payload }, wanted);
  }
  const changes = changesOf(journal, old, { ...wanted, ...columns });
  if (!changes) return columns;
  const payload = { reason: reasonOf(old, wanted), user, ...changes };
  const question = { type: "before_user_update", payload, endsAccess: endsAccess(journal, old, wanted) } as const;
  return { ...columns, ...(await askForColumns(journal, question, wanted)) };
}

function updated(journal: Journal, old: UserRow, wanted: UserRow, row: UserRow): Entry {
  const reason = reasonOf(old, wanted);
  // The row has the mutations so far. Those of the operation's later events are added when its events are made.
  journal.mutated.delete(row.id);
  const changes = (): JsonObject | undefined => changesOf(journal, old, { ...row, ...journal.mutated.get(row.id) });
  const isNewAddress = row.email !== old.email;
  const isVerifiedNow = Boolean(wanted.emailVerified && row.emailVerified) && (isNewAddress || !old.emailVerified);
  const events = (user: JsonObject): AfterEvent[] => [
    ...(isNewAddress ? [{ type: "after_identity_update", payload: { user, ...addressChangeOf(old, row) } }] : []),
    { type: "after_user_update", payload: { reason, user: journal.userOf(old), ...changes() } },
    ...(isNewAddress ? factorCreated(row, false) : []),
    ...(isVerifiedNow ? [{ type: "EmailVerified", payload: emailFactorOf(row) }] : []),
  ];
  const takesAccess = (Boolean(row.banned) && !old.banned) || row.role !== old.role;
  return { userId: row.id, written: row, endsAccess: takesAccess, events };
}

async function updateUser(journal: Journal, { data, run, targets }: Write<UserRow>): Promise<UserRow> {
  if (SAVES_MUTATIONS in data) {
    const saved = (row: UserRow): Entry => ({
      userId: row.id,
      written: row,
      endsAccess: Boolean(data.banned),
      events: () => [],
    });
    return journal.commit(run, (row) => (row ? [saved(row)] : []));
  }
  const shown = [...PROFILE_COLUMNS, ...STATE_COLUMNS, ...journal.setup.userFields];
  const [stored] = shown.some((column) => data[column] !== undefined) ? await targets() : [];
  if (!stored) return run();

  const old = await withDirectoryState(journal.auth, stored);
  const wanted = { ...old, ...given(data) };
  let columns: JsonObject;
  try {
    columns = await askToUpdateUser(journal, old, wanted);
  } catch (refusal) {
    if (currentPath() !== "/email-otp/reset-password") throw refusal;
    // The new password has committed. Its answer stands, and the address stays unverified.
    journal.refusal = undefined;
    return stored;
  }
  return journal.commit(
    () => run(columns),
    (saved) => {
      const row = saved && { ...saved, [DEACTIVATED]: old[DEACTIVATED] };
      return row && changesOf(journal, old, row) ? [updated(journal, old, wanted, row)] : [];
    },
  );
}

export function userDeleted(journal: Journal, row: UserRow): Entry {
  const isIncluded = journal.setup.groups.has("user_deletes");
  const events = (user: JsonObject): AfterEvent[] => [
    { type: "after_identity_delete", payload: { user, identity: emailIdentityOf(row) } },
    ...(isIncluded ? [{ type: "after_user_delete", payload: { user } }] : []),
  ];
  return { userId: row.id, written: row, deletesUser: true, events };
}

/** Handlers are not asked, so that nothing can keep the access of someone who is removed. */
async function deleteUsers(journal: Journal, write: Write<UserRow>): Promise<unknown> {
  if (!isBy(write, "id")) return write.run();
  const rows = (await write.targets()).filter(({ id }) => !journal.deprovisioned.has(id));
  return journal.commitDeletion(write.run, () => rows.map((row) => userDeleted(journal, row)));
}

export const USERS: Watchers = { user: { create: createUser, update: updateUser, delete: deleteUsers } };
