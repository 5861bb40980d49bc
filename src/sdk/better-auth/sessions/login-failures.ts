import type { DBAdapter, DBTransactionAdapter } from "better-auth";
import { getOAuthState, isAPIError } from "better-auth/api";
import type { JsonObject } from "../../../model/json/json.ts";
import { messageOf } from "../../client/error.ts";
import { log } from "../../client/log.ts";
import { Journal } from "../journal/journal.ts";
import type { UserRow } from "../payloads.ts";
import type { Answered } from "../request/answer.ts";
import { currentBody, currentPath, isProviderCallback, SAML_CALLBACK, signedInUserId } from "../request/endpoint.ts";
import { keepAlive } from "../sending/background.ts";
import { attemptedMethod } from "./methods.ts";

/** Any other code of better-auth's is passed on in lower case. */
const REASONS = new Map([
  ["invalid_email_or_password", "invalid_credentials"],
  ["invalid_username_or_password", "invalid_credentials"],
  ["invalid_phone_number_or_password", "invalid_credentials"],
  ["invalid_otp", "invalid_code"],
  ["invalid_backup_code", "invalid_code"],
  ["banned_user", "banned"],
  ["webhook_disallowed", "denied"],
]);

const EMAIL = { field: "email", form: /^[^\s@]{1,64}@([a-z0-9-]{1,63}\.){1,8}[a-z]{2,24}$/ };
const PHONE = { field: "phoneNumber", form: /^\+[0-9]{6,15}$/ };

/** The field that a login names its user by, with the form that tells it from a password in the wrong box. */
const LOGIN_IDS = new Map<string, { field: string; form?: RegExp }>([
  ["/sign-in/email", EMAIL],
  ["/sign-in/email-otp", EMAIL],
  ["/sign-in/phone-number", PHONE],
  ["/phone-number/verify", PHONE],
  ["/sign-in/username", { field: "username" }],
]);

/** Notes whom better-auth looks up during a login, for the failures whose request names nobody. */
export function watchCandidates(adapter: DBTransactionAdapter, currentJournal: () => Promise<Journal>): void {
  const findOne = adapter.findOne.bind(adapter);
  adapter.findOne = (async (query) => {
    const row = await findOne<UserRow>(query);
    if (row && query.model === "user" && attemptedMethod()) (await currentJournal()).candidate = row;
    return row;
  }) as DBAdapter["findOne"];
}

/** Someone who is signed in uses the same endpoints to add a factor, a number or an account. */
async function isLogin({ path, method }: Answered): Promise<boolean> {
  if (path.startsWith("/two-factor/")) return signedInUserId() === undefined;
  if (path === "/phone-number/verify") return !currentBody().updatePhoneNumber;
  if (path === SAML_CALLBACK) return method === "POST";
  // Any other callback by POST only redirects to the same one by GET.
  return !isProviderCallback(path) || (method !== "POST" && !(await getOAuthState())?.link);
}

/** The code of a failure, which is in the error or in the address that it redirects to. */
function codeOf({ context }: Answered): string | undefined {
  const { returned, responseHeaders, baseURL } = context;
  if (!isAPIError(returned) || context.newSession) return undefined;
  if (returned.statusCode >= 400) return returned.body?.code ?? "unknown";
  return new URL(responseHeaders?.get("location") ?? "", baseURL).searchParams.get("error") ?? undefined;
}

async function whoTried(journal: Journal, candidate: UserRow | undefined): Promise<{ id?: string; row?: UserRow }> {
  const body = currentBody();
  const named = LOGIN_IDS.get(currentPath());
  // Read again, since a user who was created for this login may have been rolled back with it.
  if (!named) return { row: candidate && (await journal.readUser(candidate.id)) };
  const { field, form } = named;
  const id = String(body[field]).toLowerCase();
  // Only the username plugin knows how it compares names.
  const { adapter } = journal.auth;
  const row = form ? await adapter.findOne<UserRow>({ model: "user", where: [{ field, value: id }] }) : candidate;
  if (row) return { id: String(row[field]), row };
  const mayBePassword = !form?.test(id) || (Boolean(body.password) && id.includes(String(body.password).toLowerCase()));
  return mayBePassword ? {} : { id };
}

/** Raises `after_login_failure` if that is how the endpoint ended. The answer does not wait, so its timing tells nothing. */
export async function reportLoginFailure(journal: Journal, endpoint: Answered): Promise<void> {
  const { setup, auth, candidate } = journal;
  const method = setup.groups.has("login_failures") ? attemptedMethod() : undefined;
  const code = method && codeOf(endpoint)?.toLowerCase();
  if (!code || code === "validation_error" || !(await isLogin(endpoint))) return;
  // A provider's error comes from the address, where anyone can write anything.
  const reason = REASONS.get(code) ?? (/^\w{1,64}$/.test(code) ? code : "unknown");
  const own = new Journal(setup, "closed", journal.context);
  const report = async (): Promise<void> => {
    const { id, row } = await whoTried(own, candidate);
    const payload: JsonObject = { reason, method, ...(id && { login_id: id }), ...(row && { user: own.userOf(row) }) };
    await own.record({ events: () => [{ type: "after_login_failure", payload }] });
  };
  const reporting = report().catch((error) =>
    log("after_call_lost", { app: setup.client.app, cause: messageOf(error) }),
  );
  if (!(await keepAlive(auth, reporting))) await reporting;
}
