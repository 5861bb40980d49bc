/** For a block that adds the plugin to a live app: one whose database was migrated before it had the plugin. */
import { getMigrations } from "better-auth/db/migration";
import { expect } from "vitest";
import { account, BASE } from "./better-auth.ts";

/** The block reads its variables when it is loaded, so the driver loads it only once `/start` has given them. */
export function liveAppDriver(file, optionsOfBlock) {
  return `
    import { betterAuth } from "better-auth";
    let auth;
    export default {
      async fetch(request, env) {
        if (auth) return auth.handler(request);
        Object.assign(process.env, await request.json());
        const block = await import("./${file}");
        auth = betterAuth({ ...${optionsOfBlock}, database: env.DB });
        return new Response();
      },
    };`;
}

/** Stores the page's configuration, and gives a function that signs an email address up. */
export async function startLiveApp({ DB, api, url, request, firstConfig }) {
  await (await getMigrations({ database: DB })).runMigrations();
  expect((await api("PUT", "", firstConfig())).status).toBe(200);
  const { key } = (await api("POST", "/keys", { scopes: ["publish"] })).body;
  await request("/start", { AUTHHOOKS_URL: url, AUTHHOOKS_KEY: key });
  return (email) => request(`${BASE}/sign-up/email`, { ...account("someone"), email });
}
