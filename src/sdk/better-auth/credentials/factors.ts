/** Second factors and passkeys. Handlers are not asked, so no failure can leave one half set up. */
import { getCurrentAdapter } from "@better-auth/core/context";
import type { JsonObject } from "../../../model/json/json.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { isBy, type Watchers, type Write } from "../journal/writes.ts";
import { type Row, text, type UserRow } from "../payloads.ts";
import { currentBody, currentPath } from "../request/endpoint.ts";

type OwnedRow = Row & { userId: string };

function changed(change: "create" | "delete", userId: string, factor: JsonObject): Entry[] {
  return [{ userId, events: (user) => [{ type: `after_factor_${change}`, payload: { user, factor } }] }];
}

/** Enrolment sets the user's flag and verifies the secret, in either order. The first of them reports it. */
function enrolled(journal: Journal, userId: string, type: string): Entry[] {
  return journal.isFirst(`factor ${userId} ${type}`) ? changed("create", userId, { type }) : [];
}

async function secondFactorOf(journal: Journal, userId: string): Promise<"totp" | "otp"> {
  if (currentPath() === "/two-factor/enable") return currentBody().method === "otp" ? "otp" : "totp";
  if (currentPath() === "/two-factor/verify-otp") return "otp";
  if (currentPath() === "/two-factor/verify-totp") return "totp";
  const adapter = await getCurrentAdapter(journal.auth.adapter);
  const secret = await adapter.findOne<Row>({ model: "twoFactor", where: [{ field: "userId", value: userId }] });
  return secret && secret.verified !== false ? "totp" : "otp";
}

async function switchTwoFactor(journal: Journal, { data, run, targets }: Write<UserRow>): Promise<UserRow> {
  const [old] = data.twoFactorEnabled === undefined ? [] : await targets();
  if (!old || Boolean(old.twoFactorEnabled) === Boolean(data.twoFactorEnabled)) return run();
  const type = await secondFactorOf(journal, old.id);
  return journal.commit(run, (row) => {
    if (!row) return [];
    const entries = row.twoFactorEnabled ? enrolled(journal, row.id, type) : changed("delete", row.id, { type });
    return entries.map((entry) => ({ ...entry, written: row }));
  });
}

/** Someone who already gets codes by mail adds an authenticator without the flag changing. */
async function saveSecret(journal: Journal, { data, where, run, targets }: Write<OwnedRow>): Promise<OwnedRow> {
  const isNew = data.verified === true && (where.length === 0 || (await targets())[0]?.verified === false);
  return isNew ? journal.commit(run, (row) => (row ? enrolled(journal, row.userId, "totp") : [])) : run();
}

function passkeyChanged(change: "create" | "delete", row: OwnedRow): Entry[] {
  return changed(change, row.userId, { type: "passkey", id: row.id, name: text(row.name) });
}

function createPasskey(journal: Journal, { run }: Write<OwnedRow>): Promise<OwnedRow> {
  return journal.commit(run, (row) => passkeyChanged("create", row));
}

async function deletePasskeys(journal: Journal, write: Write<OwnedRow>): Promise<unknown> {
  const rows = isBy(write, "id", "userId") ? await write.targets() : [];
  return journal.commitDeletion(write.run, () => rows.flatMap((row) => passkeyChanged("delete", row)));
}

export const TWO_FACTOR: Watchers = {
  user: { update: switchTwoFactor },
  twoFactor: { create: saveSecret, update: saveSecret },
};

export const PASSKEYS: Watchers = { passkey: { create: createPasskey, delete: deletePasskeys } };
