import { authhooks } from "authhooks/better-auth";
import { createClient } from "authhooks/client";
import { betterAuth } from "better-auth";
import { drizzleAdapter } from "better-auth/adapters/drizzle";
import { nextCookies } from "better-auth/next-js";
import { drizzle } from "drizzle-orm/node-postgres";
import { after } from "next/server";
import * as schema from "./schema";
import { setting } from "./settings";

const client = createClient({
  app: "shop",
  url: setting("AUTHHOOKS_URL"),
  key: setting("AUTHHOOKS_KEY"),
  timeoutMs: 12_000,
});

// A sign-up waits for one call to the service. A login and a sign-out wait for none.
export const hooks = authhooks(client, { outbox: true, before: ["before_user_create"] });

export const auth = betterAuth({
  database: drizzleAdapter(drizzle(setting("DATABASE_URL")), { provider: "pg", schema, transaction: true }),
  emailAndPassword: { enabled: true },
  // Lets events go out after the answer, also on a host that would otherwise stop the function then.
  advanced: { backgroundTasks: { handler: after } },
  plugins: [hooks, nextCookies()],
});
