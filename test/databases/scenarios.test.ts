/** Runs once for each stack in vitest.config.ts. */
import { sso } from "@better-auth/sso";
import { allScenarios } from "../sdk/better-auth/scenarios/index.ts";
import { transactions } from "../sdk/better-auth/scenarios/transactions.ts";
import { schemaOptions } from "../sdk/better-auth/support/site.ts";
import { secondaryStorage } from "./scenarios/redis.ts";
import { otherSchemas } from "./scenarios/schemas.ts";
import { directories, scimPlugin } from "./scenarios/scim.ts";
import { singleSignOn } from "./scenarios/sso.ts";
import { createDatabase, stack } from "./support/stack.ts";

const openSite = await createDatabase(schemaOptions(sso(), scimPlugin()));

allScenarios(openSite);
singleSignOn(openSite);
secondaryStorage(openSite);
otherSchemas();
if (stack.hasTransactions) {
  transactions(openSite);
  directories(openSite);
}
