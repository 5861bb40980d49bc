import { isAPIError } from "better-auth/api";
import { isJsonObject } from "../../model/json/json.ts";
import type { Journal } from "./journal.ts";
import type { UserRow } from "./payloads.ts";
import { askToCreateUser } from "./users.ts";

interface Answer {
  returned?: unknown;
  responseHeaders?: Headers;
}

/** Brings an endpoint's answer into line with what the handlers said. Throws the refusal that is to replace it. */
export async function settleAnswer(journal: Journal, path: string | undefined, answer: Answer): Promise<void> {
  const { returned } = answer;
  // An error or a redirect, which already carries the refusal.
  if (isAPIError(returned)) return;
  // A sign-out ignores a refusal, and so does a sign-up that hides which addresses are taken.
  if (journal.refusal) {
    answer.responseHeaders?.delete("set-cookie");
    answer.responseHeaders?.delete("location");
    throw journal.refusal;
  }
  if (!isJsonObject(returned) || !isJsonObject(returned.user)) return;

  const user = returned.user as UserRow;
  // Such a sign-up feigns success for a taken address. Handlers judge that too, or their answer would give it away.
  const isFeigned = path === "/sign-up/email" && !journal.signUp;
  const columns = isFeigned ? await askToCreateUser(journal, user) : journal.mutated.get(user.id);
  // better-auth read the user before the mutations were saved.
  for (const [column, value] of Object.entries(columns ?? {})) {
    if (column in user) user[column] = value;
  }
}
