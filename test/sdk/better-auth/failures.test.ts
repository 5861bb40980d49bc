import { env } from "cloudflare:workers";
import { memoryAdapter } from "better-auth/adapters/memory";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import outboxTable from "../../../examples/auth-worker/migrations/0002_outbox.sql?raw";
import { authhooks } from "../../../src/sdk/better-auth.ts";
import { createOutbox } from "../../../src/sdk/client.ts";
import { logged } from "../../support/logs.ts";
import { allow, deny } from "../../support/receiver.ts";
import { eventually } from "../../support/wait.ts";
import { openSite, rows } from "./support/d1.ts";
import { newEmail, PASSWORD, payloadOf, typesOf } from "./support/site.ts";

await env.AUTH_DB.prepare(outboxTable).run();

const account = () => ({ email: newEmail(), password: PASSWORD, name: "Ada" });
const withOutbox = { pluginOptions: (client) => ({ outbox: createOutbox(client, env.AUTH_DB) }) };
const afterCalls = (site) => site.calls.filter(({ method }) => method === "after");

describe("a BEFORE call that fails", () => {
  test.each([
    ["a broken handler", 502, (site) => site.gate.reply({ status: 500 }), 'handler "gate" failed'],
    ["a hanging handler", 504, (site) => site.gate.reply({ hang: true }), 'handler "gate" failed'],
    ["an unreachable service", 503, (site) => site.down.add("before"), "could not be reached"],
    ["a missing app", 500, (site) => site.app.api("DELETE", ""), "app"],
  ])("through %s fails the sign-up with %i, and only the log has the cause", async (_, status, breakIt, cause) => {
    const site = await openSite({ config: { before: { timeout_seconds: status === 504 ? 0.1 : 10 } } });
    await breakIt(site);
    const { email, signUp } = await site.signUp();
    await site.gate.release();

    expect(signUp).toMatchObject({ status, events: [] });
    expect(signUp.body).toEqual({ code: "WEBHOOK_FAILED", message: "This could not be completed. Try again later." });
    expect(site.log.find((line) => line.startsWith("authhooks failed"))).toContain(cause);
    expect(await rows("user", "email", email)).toEqual([]);
  });
});

describe("only what was committed is reported", () => {
  test("a sign-up that its transaction rolls back sends nothing", async () => {
    const tables = { user: [], account: [], session: [], verification: [] };
    const site = await openSite({ configure: () => ({ database: memoryAdapter(tables) }) });
    await site.gate.reply(allow(), deny("Not yet."), allow());

    expect((await site.signUp()).signUp).toMatchObject({ status: 403, events: [] });
    expect(tables.user).toEqual([]);
    expect(payloadOf((await site.signUp()).signUp.events, "after_user_create").user.id).toBe(tables.user[0].id);
  });

  test("a write that the database refuses after the handlers allowed it sends nothing", async () => {
    const databaseHooks = { user: { update: { before: async () => ({ data: { email: taken.email } }) } } };
    const site = await openSite({ configure: () => ({ databaseHooks }) });
    const [taken, person] = [await site.signUp(), await site.signUp()];
    const { status, asked, events } = await person.visit("/update-user", { name: "Grace" });
    expect([status, asked.length, events]).toEqual([500, 2, []]);
  });

  test("where the database chooses ids, AFTER events have the real ones", async () => {
    const tables = { user: [], account: [], session: [], verification: [] };
    const advanced = { database: { generateId: "serial" } };
    const site = await openSite({ configure: () => ({ database: memoryAdapter(tables), advanced }) });
    const { asked, events } = await site.browser().throughProvider("/sign-in/social", newEmail());

    expect(asked).toMatchObject([
      { payload: { user: { id: "pending" } } },
      { payload: { reason: "signup", user: { id: "1" } } },
    ]);
    expect(payloadOf(events, "after_user_create")).toMatchObject({
      user: { id: "1" },
      identities: [{ id: "1" }, { id: "account:1" }],
    });
  });

  const crash = { session: { create: { before: () => Promise.reject(new Error("A hook of the app's own broke.")) } } };

  test("a request that crashes halfway reports its first half", async () => {
    const site = await openSite({ configure: () => ({ databaseHooks: crash }) });
    const { email, signUp } = await site.signUp();
    expect(signUp.status).toBe(500);
    expect(payloadOf(signUp.events, "after_user_create").user.email).toBe(email);
    expect(typesOf(signUp.events)).not.toContain("after_session_create");
  });

  test("so does a crashed auth.api call, later and in the background", async () => {
    const { setTimeout: realTimer } = globalThis;
    const spy = vi.spyOn(globalThis, "setTimeout");
    spy.mockImplementation((work, ms, ...rest) =>
      realTimer(work, ms === 15_000 && rest[0] === true ? 1000 : ms, ...rest),
    );
    onTestFinished(() => spy.mockRestore());
    const tasks = [];
    const advanced = { backgroundTasks: { handler: (task) => tasks.push(task) } };
    const site = await openSite({ configure: () => ({ databaseHooks: crash, advanced }) });
    const body = account();
    await expect(site.auth.api.signUpEmail({ body })).rejects.toThrow("broke");

    while (tasks.length > 0) await tasks.shift();
    expect(afterCalls(site).map(({ events }) => payloadOf(events, "user_sync").user.email)).toEqual([body.email]);
  });

  test("auth.api calls are operations like any request", async () => {
    const site = await openSite();
    const { events } = await site.watch(() => site.auth.api.signUpEmail({ body: account() }));
    expect(events).toHaveLength(6);
    await site.gate.reply(deny("Closed."));
    await expect(site.auth.api.signUpEmail({ body: account() })).rejects.toMatchObject({
      statusCode: 403,
      message: "Closed.",
    });
  });

  test("more events than one call may carry are all sent", async () => {
    const advanced = { database: { defaultFindManyLimit: 500 } };
    const site = await openSite({ configure: () => ({ advanced }) });
    const person = await site.signUp();
    const copies = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 119)
      INSERT INTO session (id, token, userId, expiresAt, createdAt, updatedAt)
      SELECT id || i, token || i, userId, expiresAt, createdAt, updatedAt FROM session, n WHERE userId = ?`;
    await env.AUTH_DB.prepare(copies).bind(person.id).run();
    await person.request("/revoke-sessions", {});

    expect(afterCalls(site).map(({ events }) => events.length)).toEqual([6, 100, 21]);
  });
});

describe("when after() cannot reach the service", () => {
  test("the sign-up stands, and the loss is logged", async () => {
    const site = await openSite();
    site.down.add("after");
    expect((await site.signUp()).signUp).toMatchObject({ status: 200, events: [] });
    expect(logged("after_call_lost", site.app.id)).toMatchObject([
      { types: expect.stringContaining("after_user_create") },
    ]);
  });

  test("an outbox keeps the events for its relay", async () => {
    const site = await openSite(withOutbox);
    await site.signUp();
    await eventually(async () => (await rows("authhooks_outbox", "app", site.app.id)).length === 0);
    expect(site.sent()).toHaveLength(6);
    site.down.add("after");
    const { id } = await site.signUp();
    site.down.clear();

    expect(await site.hooks.relayAll()).toMatchObject({ sent: 1 });
    await eventually(async () => (await site.app.list(`type=after_user_create&user_id=${id}`)).length === 1);
    expect(await rows("authhooks_outbox", "app", site.app.id)).toEqual([]);
  });

  test("a token that the outbox has no key for goes directly, and the log says why", async () => {
    const site = await openSite(withOutbox);
    const { events } = await site.browser().visit("/sign-in/magic-link", { email: newEmail() });
    expect(typesOf(events)).toEqual(["MagicLinkRequested"]);
    expect(site.log.join("\n")).toContain("needs an encryptionKey");
  });
});

describe("set-up", () => {
  const storage = () => {
    const values = new Map();
    return {
      get: async (key) => values.get(key),
      set: async (key, value) => values.set(key, value),
      delete: async (key) => values.delete(key),
    };
  };
  const field = (name, attributes) => ({ user: { additionalFields: { [name]: { type: "string", ...attributes } } } });

  test.each([
    [{ secondaryStorage: storage() }, [], "session.storeSessionInDatabase"],
    [field("metadata"), [], 'the type "json"'],
    [{}, ["rol"], 'no field "rol"'],
    [{}, ["name"], "plugin's own keys"],
    [field("pin", { returned: false }), ["pin"], "returned: false"],
  ])("a mistake is named: %#", async (options, userFields, message) => {
    const site = await openSite({ configure: () => options, pluginOptions: () => ({ userFields }) });
    await expect(site.auth.$context).rejects.toThrow(message);
  });

  test.each([
    [{ include: ["organisations"] }, 'include: "organisations" is none of user_deletes,'],
    [{ include: "factors" }, 'include must be "all" or a list'],
    [{ before: ["after_user_create"] }, 'before: "after_user_create" is none of before_user_create,'],
    [{ before: ["before_member_create"] }, 'only if include has "organizations"'],
    [{ metadata: "no" }, "metadata must be true or false"],
    [{ timeoutInTransactionMs: "3s" }, "timeoutInTransactionMs must be a positive number"],
    [{ outbox: env.AUTH_DB }, "outbox must be true, or the result of createOutbox()"],
  ])("so is one in the plugin's options: %#", async (options, message) => {
    await expect(openSite({ pluginOptions: () => options })).rejects.toThrow(message);
  });

  test("relayAll needs an outbox", async () => {
    await expect((await openSite()).hooks.relayAll()).rejects.toThrow("needs the option outbox");
  });

  test("something else in place of a client is refused", () => {
    expect(() => authhooks({ app: "shop", binding: {} })).toThrow("createClient()");
  });

  test("a session that is preserved in the database is reported when it ends", async () => {
    const session = { storeSessionInDatabase: true, preserveSessionInDatabase: true };
    const person = await (await openSite({ configure: () => ({ secondaryStorage: storage(), session }) })).signUp();
    const { events } = await person.visit("/sign-out", {});
    expect(events).toMatchObject([
      { type: "after_session_delete", payload: { cause: "logout" } },
      { type: "user_sync" },
    ]);
  });

  test("with a secondary storage, a mutation reaches the cached session and a denied logout keeps it", async () => {
    const site = await openSite({
      configure: () => ({ secondaryStorage: storage(), session: { storeSessionInDatabase: true } }),
    });
    const person = await site.signUp();
    await site.gate.reply(allow({ metadata: { logins: 2 } }), deny("Stay."), allow());
    await site.browser().signIn(person.email);

    expect((await person.session()).user.metadata).toEqual({ logins: 2 });
    expect((await person.visit("/sign-out", {})).status).toBe(403);
    expect(typesOf((await person.visit("/sign-out", {})).events)).toEqual(["after_session_delete", "user_sync"]);
  });
});
