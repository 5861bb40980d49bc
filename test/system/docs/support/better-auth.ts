import { getMigrations } from "better-auth/db/migration";
import { authhooks } from "../../../../src/sdk/better-auth.ts";
import { createTestClient } from "../../../../src/sdk/testing.ts";

export const BASE = "/api/auth";
export const flags = ["nodejs_compat"];
export const account = (name) => ({ name, email: `${name}@shop.test`, password: "correct horse battery" });

/** better-auth's own migration, for the plugin with these options and any others. */
export async function migrate({ DB }, options = {}, ...others) {
  const plugins = [authhooks(createTestClient(), options), ...others];
  await (await getMigrations({ database: DB, plugins })).runMigrations();
}
