/** better-auth with the authhooks plugin. The rules and the mails are not here: they are in authhooks.json. */
import { DatabaseSync } from "node:sqlite";
import { authhooks } from "authhooks/better-auth";
import { createClient } from "authhooks/client";
import { type BetterAuthOptions, betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";

// `authhooks dev` sets these two. For a deployed service, make the API key with `authhooks keys create`.
const { AUTHHOOKS_URL = "", AUTHHOOKS_KEY = "" } = process.env;
const client = createClient({ app: "shop", url: AUTHHOOKS_URL, key: AUTHHOOKS_KEY });

// Only a sign-up waits for the service. Other events are saved in the app's own database first, and sent from there.
const hooks = authhooks(client, { outbox: true, before: ["before_user_create"] });

export async function createAuth(baseURL: string): Promise<Pick<ReturnType<typeof betterAuth>, "handler">> {
  const options = {
    baseURL,
    database: new DatabaseSync("shop.sqlite"),
    emailAndPassword: { enabled: true, sendResetPassword: hooks.sendResetPassword },
    emailVerification: { sendOnSignUp: true, sendVerificationEmail: hooks.sendVerificationEmail },
    plugins: [hooks],
  } satisfies BetterAuthOptions;
  await (await getMigrations(options)).runMigrations();
  return betterAuth(options);
}
