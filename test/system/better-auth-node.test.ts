/** better-auth on Node and node:sqlite, which has transactions, calling the service in workerd. */
import { DatabaseSync } from "node:sqlite";
import { admin } from "better-auth/plugins";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createTestHarness } from "wrangler";
import { parsePlainJson } from "../../src/model/json/json.ts";
import { allScenarios } from "../sdk/better-auth/scenarios/index.ts";
import { waiting, withOutbox } from "../sdk/better-auth/scenarios/outbox.ts";
import { migrate, newEmail, openSiteOn, PASSWORD, payloadOf, typesOf } from "../sdk/better-auth/support/site.ts";
import { serviceWorker, useService } from "../support/harness.ts";
import { eventually } from "../support/wait.ts";

process.env.WRANGLER_LOG = "none";

const harness = createTestHarness({ workers: [serviceWorker] });
const service = useService(harness);
const database = new DatabaseSync(":memory:");
await migrate(database);

const host = {
  database,
  sql: (statement) => database.exec(statement),
  async createApp(document) {
    const id = crypto.randomUUID();
    await service("PUT", id, document);
    return { id };
  },
  async call(method, { app, ...call }) {
    const headers = { authorization: `Bearer ${serviceWorker.secrets.ADMIN_TOKEN}` };
    const path = `/v1/apps/${app}/${method === "before" ? "before" : "events"}`;
    const response = await harness.getWorker().fetch(path, { method: "POST", headers, body: JSON.stringify(call) });
    return { ok: response.ok, status: response.status, ...parsePlainJson(await response.text()) };
  },
};
const openSite = (options) => openSiteOn(host, options);

allScenarios(openSite);

describe("with transactions, the outbox commits with the change", () => {
  test("a change whose events cannot be stored does not happen", async () => {
    const site = await openSite(withOutbox(() => ({ plugins: [admin({ defaultRole: "admin" })] })));
    const [boss, person] = [await site.signUp(), await site.signUp()];
    database.exec("CREATE TRIGGER full BEFORE INSERT ON authhooksOutbox BEGIN SELECT RAISE(ABORT, 'disk full'); END");
    const spy = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => {
      database.exec("DROP TRIGGER full");
      spy.mockRestore();
    });

    const stranger = await site.signUp();
    const answers = [
      stranger.signUp,
      await site.browser().signIn(person.email),
      await person.visit("/update-user", { name: "Grace" }),
      await person.visit("/revoke-sessions", {}),
      await boss.visit("/admin/remove-user", { userId: person.id }),
    ];
    for (const answer of answers) expect(answer).toMatchObject({ status: 500, events: [] });
    expect(await site.rows("user", "email", stranger.email)).toEqual([]);
    expect(await site.rows("user", "id", person.id)).toMatchObject([{ name: "Ada" }]);
    expect(await site.rows("session", "userId", person.id)).toHaveLength(1);
  });

  test("a request that stops right after its commit has left its events", async () => {
    const databaseHooks = { user: { create: { after: () => new Promise(() => {}) } } };
    const site = await openSite(withOutbox(() => ({ databaseHooks })));
    const email = newEmail();
    site.browser().request("/sign-up/email", { email, password: PASSWORD, name: "Ada" });
    await eventually(async () => (await waiting(site)).length === 1);

    expect(await site.hooks.relayAll()).toMatchObject({ sent: 1 });
    expect(payloadOf(site.sent(), "after_user_create").user.email).toBe(email);
  });

  test("so does a transaction that the app begins on the adapter itself", async () => {
    const site = await openSite(withOutbox());
    const { id } = await site.signUp();
    const { adapter } = await site.auth.$context;
    const rename = (name, end) =>
      adapter.transaction((inner) =>
        inner.update({ model: "user", where: [{ field: "id", value: id }], update: { name } }).then(end),
      );
    await expect(rename("Eve", () => Promise.reject(new Error("Undo.")))).rejects.toThrow("Undo.");
    await rename("Grace");
    expect(site.sent().flatMap(({ payload }) => payload.profile ?? [])).toEqual([{ name: "Grace" }]);
  });
});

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
