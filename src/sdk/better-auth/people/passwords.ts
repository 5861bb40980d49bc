/** The `credential` account is only where the password is kept. */
import type { AuthContext } from "better-auth";
import type { JsonObject } from "../../../model/json/json.ts";
import { askAndSave } from "../asking/ask.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { currentPath, signedInUserId } from "../request/endpoint.ts";

export function isChangingPassword(): boolean {
  return currentPath() === "/change-password" || currentPath().endsWith("/reset-password");
}

function changeOf(userId: string, isRemoved: boolean): JsonObject {
  const isOwn = signedInUserId() === userId && !currentPath().startsWith("/admin/");
  const reason = currentPath().endsWith("/reset-password")
    ? "reset-password"
    : isOwn
      ? "change-password"
      : "administrative";
  return { reason, ...(isRemoved && { is_removed: true }) };
}

/**
 * Asks once in a call. better-auth uses up a reset's token and revokes sessions before it writes the password, which
 * D1 cannot undo, so those steps ask ahead of it.
 */
export async function askToSetPassword(journal: Journal, userId: string): Promise<void> {
  if (!journal.isFirst(`password ${userId}`) && !journal.refusal) return;
  const user = await journal.readUser(userId);
  if (user) await askAndSave(journal, { type: "before_password_update", payload: changeOf(userId, false) }, user);
}

export async function askToRemovePassword(journal: Journal, userId: string, endsAccess: boolean): Promise<void> {
  const user = await journal.readUser(userId);
  const question = { type: "before_password_update", payload: changeOf(userId, true), endsAccess } as const;
  if (user) await askAndSave(journal, question, user);
}

export function passwordUpdated(userId: string, isRemoved: boolean): Entry {
  const change = changeOf(userId, isRemoved);
  // The old password stops working, which matters most when it was stolen.
  return {
    userId,
    endsAccess: true,
    events: (user) => [{ type: "after_password_update", payload: { ...change, user } }],
  };
}

export async function writePassword<Result>(
  journal: Journal,
  userId: string,
  run: () => Promise<Result>,
): Promise<Result> {
  await askToSetPassword(journal, userId);
  return journal.commit(run, (result) => (result ? [passwordUpdated(userId, false)] : []));
}

/**
 * Makes a reset ask handlers before it uses up its token, which names the user. `context` is that call's own copy.
 * A token in the secondary storage passes neither the adapter nor a database hook.
 */
export function askBeforeResetTokenIsUsed(journal: Journal, context: Pick<AuthContext, "internalAdapter">): void {
  const { internalAdapter } = context;
  context.internalAdapter = {
    ...internalAdapter,
    async consumeVerificationValue(identifier) {
      const token = await internalAdapter.findVerificationValue(identifier);
      if (token && new Date(token.expiresAt) > new Date()) await askToSetPassword(journal, token.value);
      return internalAdapter.consumeVerificationValue(identifier);
    },
  };
}
