/** better-auth on Node and node:sqlite, which has transactions, calling the service in workerd. */
import { DatabaseSync } from "node:sqlite";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createTestHarness } from "wrangler";
import { allScenarios } from "../sdk/better-auth/scenarios/index.ts";
import { withOutbox } from "../sdk/better-auth/scenarios/outbox.ts";
import { transactions } from "../sdk/better-auth/scenarios/transactions.ts";
import { serviceOver } from "../sdk/better-auth/support/over-http.ts";
import { migrate, openSiteOn, typesOf } from "../sdk/better-auth/support/site.ts";
import { serviceWorker, useService } from "../support/harness.ts";
import { eventually } from "../support/wait.ts";

process.env.WRANGLER_LOG = "none";

const harness = createTestHarness({ workers: [serviceWorker] });
useService(harness);
const database = new DatabaseSync(":memory:");
await migrate(database);

const host = {
  database,
  sql: (statement) => database.exec(statement),
  hasTransactions: true,
  ...serviceOver((path, init) => harness.getWorker().fetch(path, init)),
};
const openSite = (options) => openSiteOn(host, options);

allScenarios(openSite);

transactions(openSite);

describe("on a host that stops work once it has answered", () => {
  /** Signs up while `after()` takes longer than an end user would otherwise wait. */
  async function signUpSlowly(options) {
    vi.stubEnv("AWS_LAMBDA_FUNCTION_NAME", "auth");
    onTestFinished(() => vi.unstubAllEnvs());
    const site = await openSite(options);
    site.delay = (method) => method === "after" && new Promise((resolve) => setTimeout(resolve, 2500));
    const { signUp } = await site.signUp();
    await eventually(() => site.sent().length > 0);
    return signUp;
  }

  test("the answer waits for after()", async () => {
    expect(typesOf((await signUpSlowly()).events)).toContain("after_user_create");
  });

  test("unless an outbox has the events", async () => {
    expect(await signUpSlowly(withOutbox())).toMatchObject({ status: 200, events: [] });
  });
});

test("off Cloudflare, its country header is not believed", async () => {
  const { visit } = await (await openSite()).signUp();
  const { context } = await visit("/update-user", { name: "Grace" }, { "cf-ipcountry": "NZ" });
  expect(context).not.toHaveProperty("geo_location_code");
});
