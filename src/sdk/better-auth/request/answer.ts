import type { GenericEndpointContext } from "better-auth";
import { isAPIError } from "better-auth/api";
import { isJsonObject } from "../../../model/json/json.ts";
import type { Journal } from "../journal/journal.ts";
import type { UserRow } from "../payloads.ts";
import { askToCreateUser } from "../people/users.ts";
import { redirectFor } from "./redirects.ts";

export type Answered = GenericEndpointContext & { context: { returned?: unknown; responseHeaders?: Headers } };

/** Brings an endpoint's answer into line with what the handlers said. Gives or throws what is to replace it. */
export async function settleAnswer(journal: Journal, endpoint: Answered): Promise<Response | undefined> {
  const { returned, responseHeaders } = endpoint.context;
  const { refusal } = journal;
  if (journal.withholdsToken) responseHeaders?.delete("set-auth-jwt");
  if (refusal && returned === refusal) return redirectFor(endpoint, refusal);
  // An error or a redirect, which already carries the refusal.
  if (isAPIError(returned)) return undefined;
  // A sign-out ignores a refusal, and so does a sign-up that hides which addresses are taken.
  if (refusal) {
    responseHeaders?.delete("set-cookie");
    responseHeaders?.delete("location");
    throw refusal;
  }
  if (!isJsonObject(returned) || !isJsonObject(returned.user)) return undefined;

  const user = returned.user as UserRow;
  // Such a sign-up feigns success for a taken address. Handlers judge that too, or their answer would give it away.
  const isFeigned = endpoint.path === "/sign-up/email" && !journal.signUp;
  const columns = isFeigned ? await askToCreateUser(journal, user) : journal.mutated.get(user.id);
  // better-auth read the user before the mutations were saved.
  for (const [column, value] of Object.entries(columns ?? {})) {
    if (column in user) user[column] = value;
  }
  return undefined;
}
