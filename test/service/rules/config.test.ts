import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { deny, receiver } from "../../support/receiver.ts";
import { api, createApp, user } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { setEnv } from "../../support/variables.ts";
import { eventually } from "../../support/wait.ts";
import { signUp, verdictOf } from "./support.ts";

const staff = { id: "staff", unless: { email: [" @Shop.example", "*.corp.example"] }, message: "Staff only." };
const crm = { id: "crm", url: "https://crm.example/hook", events: ["after_user_create"] };
const limit = { count: 5, per: "ip", seconds: 60 };

it("rules are read back as they were written, outlive a handler's edit, and are part of each version", async () => {
  const app = await createApp({ rules: [staff] });
  expect(app.config.rules).toEqual([{ ...staff, on: ["sign_up", "email_change"], mode: "enforce" }]);
  expect(app.config.handlers).toEqual([]);
  await evictDurableObject(app.stub());
  expect((await app.api("PUT", "", app.config)).body).toEqual(app.config);
  await app.api("PUT", "/handlers/crm", crm);
  expect(verdictOf(await signUp(app, "a@x.example"))).toBe("Staff only.");
  expect((await app.api("POST", "/preview", { handlers: [crm], rules: [] })).body.would_change).toBe(true);
  expect((await app.api("PUT", "", { handlers: [crm], rules: [] })).body).toMatchObject({ version: 3, rules: [] });
  expect(verdictOf(await signUp(app, "a@x.example"))).toBe("allowed");
  expect((await app.api("POST", "/versions/1/restore")).body.rules).toEqual(app.config.rules);
  expect(verdictOf(await signUp(app, "a@x.example"))).toBe("Staff only.");
  expect((await app.api("POST", "/versions/3/restore")).body).toMatchObject({
    rules: [],
    warnings: ["The restore removed the rules that this version lacks: staff."],
  });
});

it("a write without `rules`, as a program for release 0.2.0 makes it, keeps them and says so", async () => {
  const app = await createApp({ rules: [staff] });
  const warnings = [expect.stringContaining('To remove them, write "rules": []')];
  expect((await app.api("POST", "/preview", {})).body).toEqual({ would_change: false, warnings });
  expect((await app.api("PUT", "", { handlers: [crm] })).body).toMatchObject({ rules: app.config.rules, warnings });
  expect(verdictOf(await signUp(app, "a@x.example"))).toBe("Staff only.");
});

it("a rule as it was written is stored apart from what a sign-up loads, and goes with the rule", async () => {
  const app = await createApp({ rules: [staff, { id: "flood", limit }] });
  const kindsWith = (text) =>
    runInDurableObject(app.stub(), (_, { storage }) =>
      [...storage.sql.exec("SELECT kind FROM records WHERE instr(value, ?)", text).raw()].flat(),
    );
  expect(await kindsWith(" @Shop.example")).toEqual(["written-rule"]);
  await app.api("PUT", "", { rules: [{ id: "flood", limit: { ...limit, count: 6 } }] });
  await evictDurableObject(app.stub());
  expect((await app.api("GET", "")).body.rules).toMatchObject([{ id: "flood", limit: { count: 6 } }]);
  expect(await kindsWith(" @Shop.example")).toEqual([]);
});

const entries = (key, ...wrong) =>
  wrong.map((entry) => [{ if: { [key]: [entry] } }, `.if.${key}[0]: ${JSON.stringify(entry)}`]);

it.each([
  [{}, ': "second" would deny everyone'],
  [{ id: "staff", limit }, '.id: "staff" is used twice'],
  [{ if: {} }, ".if: has no condition"],
  [{ limit, unless: {} }, ".unless: has no condition"],
  [{ if: { email: [] } }, ".if.email: must have at least 1 item"],
  [{ if: { email: "a@x.example" } }, ".if.email: must be a list"],
  [{ if: { emails: ["x.example"] } }, '.if.emails: is not a known key; remove it, or did you mean "email"?'],
  [{ if: { alias: false } }, ".if.alias: must be one of true"],
  ...entries(
    "email",
    "",
    "Email",
    "kim@",
    "*@x.example",
    "*",
    "a*.example",
    ".x.example",
    "https://x.example",
    "a@x.example, b@x.example",
  ),
  ...entries("ip", "10.0.0.0/33", "10.0.0", "010.0.0.1", "10.0.0.1/", "::/129", "10.0.0.1-10.0.0.9"),
  ...entries("country", "UK", "XX", "Germany"),
  [{ limit, on: [] }, ".on: must have at least 1 item"],
  [{ limit, on: ["login", "after_user_create"] }, '.on[1]: "after_user_create" is not a blocking type'],
  [
    { limit, on: ["signup"] },
    '.on[0]: "signup" is none of sign_up, email_change, login, and no blocking type; did you mean "sign_up"?',
  ],
  [{ limit: { ...limit, count: 0 } }, ".limit.count: must be at least 1"],
  [{ limit: { ...limit, per: "user" } }, ".limit.per: must be one of"],
  [{ if: { filter: { "context.req.body.password": "x" } } }, '.if.filter: "context.req.body.password" reads a secret'],
  [{ if: { filter: { "payload.user.email": { endsWith: "x" } } } }, '.if.filter: "endsWith" under'],
])("the rule %j is refused", async (rule, message) => {
  const answer = await api("PUT", "/v1/apps/refused", { rules: [staff, { id: "second", ...rule }] });
  expectRefusal(answer, 400, "InvalidConfig", `rules[1]${message}`);
});

it("a type that a rule names cannot be taken away, and at most 20 rules have a limit", async () => {
  const rules = [{ ...staff, on: ["before_export"] }];
  const app = await createApp({ rules, event_types: ["before_export"] });
  expect(verdictOf(await app.before("before_export", { user: user() }))).toBe("Staff only.");
  expectRefusal(await app.api("PUT", "", { rules }), 400, "InvalidConfig", "rules[0].on[0]");
  const limits = Array.from({ length: 21 }, (_, n) => ({ id: `r${n}`, limit }));
  expectRefusal(await app.api("PUT", "", { rules: limits }), 400, "InvalidConfig", "at most 20 rules with a limit");
});

describe("beside another release", () => {
  /** Changes the arguments of an operation to those that a Worker of release 0.2.0 sends. */
  const asOldWorker = (name, change) =>
    intercept("call", (call, proceed) => {
      if (call.name === name) change(call.args);
      return proceed();
    });

  it("an older Worker's call fails if a rule could deny it, and it gets no handler in monitor mode", async () => {
    const trial = await receiver(deny("No"));
    const handlers = [{ id: "trial", url: trial.url, events: ["before_*"], mode: "monitor" }];
    const app = await createApp({
      rules: [staff, { id: "watch", limit, on: ["before_user_delete"], mode: "monitor" }],
      handlers,
    });
    asOldWorker("planBefore", (args) => args.splice(2));
    expectRefusal(await signUp(app, "a@shop.example"), 502, "WebHookFailed", '"staff"');
    expect((await app.before("before_user_delete", { user: user() })).ok).toBe(true);
    expect(await trial.count()).toBe(0);
  });

  it("an older object is sent no rule and no handler in monitor mode", async () => {
    const app = await createApp({ handlers: [crm] });
    asOldWorker("knowsRelease3Config", () => {
      throw new TypeError("operation is not a function");
    });
    expectRefusal(await app.api("PUT", "", { rules: [staff] }), 503, "TemporarilyUnavailable");
    expectRefusal(await app.api("PATCH", "/handlers/crm", { mode: "monitor" }), 503, "TemporarilyUnavailable");
  });

  it("an app without rules stores no key that release 0.2.0 would show and then refuse", async () => {
    const text = await objectText(await createApp({ handlers: [crm] }));
    expect(text).not.toContain("mode");
    expect(text.match(/rules/g)).toHaveLength(1);
  });

  it("the handler that stops release 0.2.0 moves to a new encryption key, also from one that is lost", async () => {
    const [moved, lost] = [await createApp({ rules: [staff] }), await createApp({ rules: [staff] })];
    const guardKeyAfterReencrypt = async (app) => {
      expect((await app.api("POST", "/reencrypt")).body).toMatchObject({ done: true, reencrypted: 0, unreadable: 0 });
      const query = "SELECT value ->> '$.handlers[0].sealed' AS sealed FROM records WHERE kind = 'config'";
      return runInDurableObject(app.stub(), (_, { storage }) => storage.sql.exec(query).one().sealed);
    };
    setEnv({ ENCRYPTION_KEY: btoa("n".repeat(32)), ENCRYPTION_KEY_PREVIOUS: env.ENCRYPTION_KEY });
    const { key_id } = (await api("GET", "/v1/encryption-keys")).body;
    expect(await guardKeyAfterReencrypt(moved)).toContain(key_id);
    env.ENCRYPTION_KEY_PREVIOUS = undefined;
    expect(await guardKeyAfterReencrypt(lost)).toContain(key_id);
  });

  it("a rule in a later format fails the calls that it covers, also after a handler's edit", async () => {
    const app = await createApp({ rules: [staff] });
    await runInDurableObject(app.stub(), (_, { storage }) => {
      storage.sql.exec("UPDATE records SET value = json_set(value, '$.rules[0].format', 2) WHERE kind = 'config'");
    });
    await evictDurableObject(app.stub());
    expect((await app.api("PUT", "/handlers/crm", crm)).status).toBe(200);
    expectRefusal(await signUp(app, "a@shop.example"), 502, "WebHookFailed", "later release");
    expect((await app.before("before_user_delete", { user: user() })).ok).toBe(true);
  });
});

it("erasure leaves an address that is written into a rule, and says so", async () => {
  const rules = [staff, { id: "banned", if: { email: ["Kim+old@x.example"] } }];
  const app = await createApp({ rules });
  const path = "/users/kim@x.example";
  expect((await app.api("GET", path)).body.rules).toEqual(["banned"]);
  expect((await app.api("DELETE", path)).body).toEqual({ erasure: "running", rules: ["banned"] });
  await eventually(async () => (await app.api("GET", path)).body.erasure === "completed");
  expect((await app.api("GET", "")).body.rules).toEqual(app.config.rules);
  expect((await app.api("GET", "/users/jo@shop.example")).body).not.toHaveProperty("rules");
});
