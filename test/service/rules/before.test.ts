import { describe, expect, it } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { allow, deny, receiver } from "../../support/receiver.ts";
import { createApp, user } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import { decisionsOf, signUp, statsOf, verdictOf } from "./support.ts";

const staff = { id: "staff", unless: { email: ["@shop.example"] }, message: "Staff only." };
const tags = { id: "tags", if: { alias: true } };
const gateAt = ({ url }, fields) => ({ id: "gate", url, events: ["before_user_create"], ...fields });

describe("a rule", () => {
  it("denies before any handler is asked, and the first denial ends the call", async () => {
    const gate = await receiver(allow());
    const app = await createApp({ rules: [staff, tags], handlers: [gateAt(gate)] });
    const refused = await signUp(app, "a+b@x.example");
    expectRefusal(refused, 403, "WebHookDisallowed");
    expect(refused.error.info).toEqual({ reasons: [{ reason: "Staff only." }] });
    expect(verdictOf(await signUp(app, "a+b@shop.example"))).toBe("This is not allowed.");
    expect(await gate.count()).toBe(0);
    expect(verdictOf(await signUp(app, "a@shop.example"))).toBe("allowed");
    expect(await gate.count()).toBe(1);

    const [first, second] = await decisionsOf(app, 2);
    expect(first).toMatchObject({ outcome: "denied", email: "a+b@x.example" });
    const blank = { status_code: null, duration_ms: 0, error: null, mutated: [] };
    expect(first.steps).toEqual([{ rule: "staff", outcome: "denied", reason: "Staff only.", ...blank }]);
    expect(await decisionsOf(app, 1, "rule=tags")).toEqual([second]);
    expect((await app.api("GET", "/decisions?handler=tags")).body.decisions).toEqual([]);
    const stats = await statsOf(app);
    expect(stats.rules).toMatchObject([
      { id: "staff", denied: 1 },
      { id: "tags", denied: 1 },
    ]);
    expect(stats.warnings).toEqual([]);
  });

  it("answers in the app's error format", async () => {
    const app = await createApp({ rules: [staff], error_format: "skygear" });
    expect((await signUp(app, "a@x.example")).error).toMatchObject({
      code: 10000,
      info: { errors: [{ reason: "Staff only." }] },
    });
  });

  it("needs one call to the object, whose answer holds no list, and neither D1 nor the queue", async () => {
    const email = Array.from({ length: 10_000 }, (_, n) => `user${n}@x.example`);
    const flood = { id: "flood", limit: { count: 1, per: "mailbox", seconds: 60 } };
    const app = await createApp({ rules: [{ id: "list", if: { email } }, flood] });
    const answers = [];
    for (const boundary of ["d1", "send"]) intercept(boundary, () => Promise.reject(new Error("injected")));
    intercept("call", async (call, proceed) => {
      const answer = await proceed();
      if (call.app === app.id && call.name !== "recordBefore") answers.push(JSON.stringify(answer).length);
      return answer;
    });
    const results = [];
    for (const name of ["user9999", "user10000", "user10000"])
      results.push((await signUp(app, `${name}@x.example`)).ok);
    expect(results).toEqual([false, true, false]);
    expect(answers).toHaveLength(3);
    expect(Math.max(...answers)).toBeLessThan(500);
  });

  it("is not passed a request's body, and compares big integers exactly", async () => {
    const app = await createApp('{"rules": [{"id": "one", "if": {"filter": {"payload.user.id": 9007199254740993}}}]}');
    const sent = [];
    intercept("call", ({ args }, proceed) => sent.push(JSON.stringify(args)) && proceed());
    const ask = (id) =>
      app.before("before_user_create", { user: user(id), identities: [] }, { req: { body: "hunter2" } });
    expect([(await ask(9007199254740993n)).ok, (await ask(9007199254740992n)).ok]).toEqual([false, true]);
    expect(sent.join()).not.toContain("hunter2");
    expect((await app.api("GET", "")).text).toContain("9007199254740993");
  });

  it("in monitor mode refuses nobody, and its decision is kept", async () => {
    const app = await createApp({ rules: [{ ...staff, mode: "monitor" }, tags] });
    const results = [];
    for (const email of ["a@shop.example", "a@x.example", "a+b@x.example"]) results.push((await signUp(app, email)).ok);
    expect(results).toEqual([true, true, false]);
    expect(await decisionsOf(app, 2, "rule=staff")).toMatchObject([
      { outcome: "allowed", steps: [{ rule: "staff", outcome: "would_deny" }] },
      { outcome: "denied", steps: [{ outcome: "would_deny" }, { rule: "tags", outcome: "denied" }] },
    ]);
    const stats = await statsOf(app);
    expect(stats.rules[0]).toMatchObject({ denied: 0, would_deny: 2 });
    expect(stats.before).toMatchObject({ allowed: 2, denied: 1 });
  });
});

describe("warnings", () => {
  it("say which value a rule needed, in the decision and in the stats", async () => {
    const network = { id: "network", if: { ip: ["203.0.113.0/24"] } };
    const home = { id: "home", if: { alias: true }, unless: { country: ["DE"] } };
    const app = await createApp({ rules: [network, home] });
    expect((await signUp(app, "a@x.example")).ok).toBe(true);
    expect((await signUp(app, "a+b@x.example", { ip_address: "192.0.2.1", geo_location_code: "XX" })).ok).toBe(false);
    expect((await decisionsOf(app, 2)).map(({ steps }) => steps)).toMatchObject([
      [{ rule: "network", outcome: "allowed", warning: expect.stringContaining("context.ip_address") }],
      [{ rule: "home", outcome: "denied", warning: expect.stringContaining("context.geo_location_code") }],
    ]);
    const { rules, warnings } = await statsOf(app);
    expect(rules).toMatchObject([
      { missing_ip: 1, missing_country: 0 },
      { missing_ip: 0, missing_country: 1 },
    ]);
    expect(warnings).toEqual([
      expect.stringMatching(/"network" needs context.ip_address.* 1 call /),
      rules[1].warnings[0],
    ]);
  });

  it("name a rule whose types the caller never asks", async () => {
    const app = await createApp({ rules: [staff, { ...tags, on: ["login"] }] });
    expect((await statsOf(app)).warnings).toEqual([]);
    await app.publish();
    await app.before("before_user_delete", { user: user() });
    expect((await statsOf(app)).warnings).toEqual([
      expect.stringContaining('The rule "staff" does not guard before_user_create:'),
      expect.stringContaining('The rule "tags" is set to check before_session_create,'),
    ]);
    await signUp(app, "a@shop.example");
    expect((await statsOf(app)).rules[0].warnings).toEqual([]);
  });
});

describe("a handler in monitor mode", () => {
  it("delays nobody, and its step joins the same decision", async () => {
    const [trial, gate] = await Promise.all([
      receiver({ hang: true, ...deny("Spam") }),
      receiver(allow({ is_verified: true })),
    ]);
    const handlers = [gateAt(trial, { id: "trial", mode: "monitor" }), gateAt(gate)];
    const app = await createApp({ handlers, rules: [{ ...staff, mode: "monitor" }] });
    expect(await signUp(app, "a@x.example")).toMatchObject({ ok: true, mutations: { is_verified: true } });
    const [request] = await trial.received();
    expect(request.json.payload.user.is_verified).toBe(false);
    await trial.release();
    const [decision] = await decisionsOf(app, 1, "handler=trial");
    expect(decision).toMatchObject({ id: request.json.id, outcome: "allowed" });
    expect(decision.steps).toMatchObject([
      { rule: "staff" },
      { handler: "gate", outcome: "allowed" },
      { handler: "trial", outcome: "would_deny", reason: "Spam", mode: "monitor" },
    ]);
  });

  it("changes nothing by a mutation or a failure, and is not asked after a rule's denial", async () => {
    const trial = await receiver(allow({ is_disabled: true }), { status: 500 });
    const app = await createApp({
      handlers: [gateAt(trial, { mode: "monitor" })],
      rules: [tags],
      before: { log: "all" },
    });
    expect((await signUp(app, "a+b@x.example")).ok).toBe(false);
    for (const count of [1, 2]) {
      const result = await signUp(app, "a@x.example");
      expect([result.ok, result.mutations]).toEqual([true, {}]);
      await eventually(async () => (await trial.count()) === count);
    }
    expect(await decisionsOf(app, 3)).toMatchObject([
      { outcome: "denied", steps: [{ rule: "tags" }] },
      { outcome: "allowed", steps: [{ outcome: "allowed", mutated: ["is_disabled"] }] },
      { outcome: "allowed", steps: [{ outcome: "failed", status_code: 500 }] },
    ]);
  });
});

describe("POST …/rules/test", () => {
  it("names the rule, and neither counts nor records", async () => {
    const abroad = { id: "abroad", on: ["login"], unless: { country: ["DE"] } };
    const flood = { id: "flood", limit: { count: 1, per: "ip", seconds: 60 } };
    const app = await createApp({ rules: [{ ...tags, mode: "monitor" }, staff, abroad, flood] });
    const { key: token } = (await app.api("POST", "/keys", { scopes: ["read"] })).body;
    const test = async (body) => (await app.api("POST", "/rules/test", body, { token })).body;
    const kim = { email: "kim@shop.example", ip: "192.0.2.1" };
    expect(await test({ email: "a+b@x.example" })).toEqual({ allowed: false, rule: "staff" });
    expect(await test({ email: "a@x.example", on: "email_change" })).toEqual({ allowed: false, rule: "staff" });
    expect(await test({ email: "a+b@shop.example" })).toEqual({ allowed: true, rule: "tags" });
    expect(await test({ on: "login", country: "fr" })).toEqual({ allowed: false, rule: "abroad" });
    expect([await test(kim), await test(kim)]).toEqual(Array(2).fill({ allowed: true, rule: null }));
    expect((await signUp(app, kim.email, { ip_address: kim.ip })).ok).toBe(true);
    expect(await test(kim)).toEqual({ allowed: false, rule: "flood" });
    expect((await statsOf(app)).rules.map(({ denied, would_deny }) => denied + would_deny)).toEqual([0, 0, 0, 0]);
  });

  it("refuses a value that it cannot read", async () => {
    const app = await createApp({ rules: [staff] });
    for (const body of [
      { ip: "10.0.0" },
      { country: "UK" },
      { on: "signup" },
      { on: "after_user_create" },
      { mail: "a" },
    ]) {
      expectRefusal(await app.api("POST", "/rules/test", body), 400, "InvalidInput", `${Object.keys(body)}:`);
    }
  });
});
