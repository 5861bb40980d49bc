import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { continueAfter, runCron } from "../../support/archive.ts";
import { expectRefusal } from "../../support/expectations.ts";
import { watchObjectAt } from "../../support/fault-points.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { allow, deny, receiver } from "../../support/receiver.ts";
import { createApp } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import { allStored, decisionsOf, inObject, listed, person, readUser, signUp, trySignUp } from "./support.ts";

const DAY_MS = 86_400_000;

async function gated(reply, settings = {}) {
  const hook = await receiver(reply);
  const handlers = [{ id: "gate", url: hook.url, events: ["before_user_create", "after_user_create"] }];
  return Object.assign(await createApp({ handlers, ...settings }), { hook });
}

/** Hands the object decisions as a Worker would, far faster than asking a handler. */
function record(app, firstSeq, count, fields = () => ({})) {
  const decisions = Array.from({ length: count }, (_, index) => ({
    ...{ id: crypto.randomUUID(), seq: firstSeq + index, type: "before_user_create", at: Date.now() },
    ...{ outcome: "denied", subjectId: null, actorId: null, email: null, requestId: null, ipAddress: null },
    ...{ durationMs: 1, steps: [], ...fields(index) },
  }));
  return app.stub().call("recordBefore", [[], { decisions, unrecorded: 0 }]);
}

async function allPages(app, query) {
  const pages = [];
  for (let cursor = ""; cursor !== null; ) {
    const { body } = await app.api("GET", `/decisions?${query}${cursor && `&cursor=${cursor}`}`);
    pages.push(body.decisions.map(({ seq }) => seq));
    cursor = body.next_cursor;
  }
  return pages;
}

describe("a decision", () => {
  it("says which handler refused and why, and keeps no payload", async () => {
    const replies = [allow({ metadata: { plan: "mutated-value" } }), { status: 500 }, deny("Closed"), allow()];
    const hooks = await Promise.all(replies.map((reply) => receiver(reply)));
    const app = await createApp({
      before: { stop_on_deny: true },
      handlers: ["enrich", "flaky", "gate", "unasked"].map((id, index) => {
        return { id, url: hooks[index].url, events: ["before_user_create"], on_failure: "allow" };
      }),
    });
    const payload = { user: { ...person("u1", "Kim@Shop.example"), name: "payload-value" }, identities: [] };
    await app.before("before_user_create", payload, { request_id: "req-1", ip_address: "203.0.113.7" });

    const [decision] = await listed(app, 1);
    const { id, seq } = (await hooks[0].requests())[0].json;
    const step = { status_code: 200, duration_ms: expect.any(Number), reason: null, error: null, mutated: [] };
    expect(decision).toEqual({
      ...{ id, seq, type: "before_user_create", at: expect.stringMatching(/Z$/), outcome: "denied" },
      ...{ user_id: "u1", email: "Kim@Shop.example", request_id: "req-1", ip_address: "203.0.113.7" },
      duration_ms: expect.any(Number),
      steps: [
        { ...step, handler: "enrich", outcome: "allowed", mutated: ["metadata"] },
        { ...step, handler: "flaky", outcome: "skipped", status_code: 500, error: expect.stringContaining("500") },
        { ...step, handler: "gate", outcome: "denied", reason: "Closed" },
      ],
    });
    expect((await app.api("GET", `/decisions/${id.toUpperCase()}`)).body).toEqual(decision);
    expect(await allStored(app)).not.toMatch(/mutated-value|payload-value/);
    for (const other of [crypto.randomUUID(), `00000000${id.slice(8)}`, "nonsense"]) {
      expectRefusal(await app.api("GET", `/decisions/${other}`), 404, "DecisionNotFound", "before.log");
    }
  });

  it("is kept as before.log says, and an allowed call writes nothing by default", async () => {
    const apps = await Promise.all([undefined, "all", "off"].map((log) => gated(allow(), { before: { log } })));
    const writes = watchObjectAt("insert decisions");
    const links = watchObjectAt("* links");
    for (const app of apps) {
      await app.hook.reply(allow(), deny("No"), { status: 500 });
      for (const id of ["a", "b", "c"]) await trySignUp(app, id, `${id}@shop.example`);
    }
    const [problems, all, off] = apps;
    expect((await listed(problems, 2)).map(({ outcome }) => outcome)).toEqual(["failed", "denied"]);
    expect((await listed(all, 3)).map(({ outcome }) => outcome)).toEqual(["failed", "denied", "allowed"]);
    await eventually(async () => (await off.api("GET", "/stats")).body.handlers[0].before.calls === 3);
    expect(await decisionsOf(off)).toEqual([]);
    expect(apps.map(writes.statements)).toEqual([2, 3, 0]);
    expect(links.rows(off)).toBe(0);
  });

  it("adds no row to a login, nor to a sign-up in an app that has refused nobody", async () => {
    const hook = await receiver({ when: "banned", ...deny("No") }, allow());
    const app = await createApp({ handlers: [{ id: "gate", url: hook.url, events: ["before_*"] }] });
    const writes = [watchObjectAt("* links"), watchObjectAt("* decisions")];
    const counted = (calls) =>
      eventually(async () => (await app.api("GET", "/stats")).body.handlers[0].before.calls === calls);
    const identity = { id: "i1", login_id: "other@shop.example" };
    const logIn = (id) =>
      app.before("before_session_create", { reason: "login", user: person(id, "kim@shop.example"), identity });
    await trySignUp(app, "u1", "kim@shop.example");
    await counted(1);
    expect(writes.map(({ rows }) => rows(app))).toEqual([0, 0]);

    await logIn("banned");
    await listed(app, 1);
    const before = writes.map(({ rows }) => rows(app));
    await logIn("u1");
    await counted(3);
    expect(writes.map(({ rows }) => rows(app))).toEqual(before);
  });

  it("waits in the object while D1 is down, through a restart, and the sign-in does not notice", async () => {
    const app = await gated(deny("Closed"));
    const restore = intercept("d1", () => Promise.reject(new Error("injected")));
    expectRefusal(await trySignUp(app, "u1", "kim@shop.example"), 403, "WebHookDisallowed");
    const { id } = (await app.hook.requests())[0].json;
    await eventually(async () => (await app.api("GET", `/decisions/${id}`)).status === 200);
    await evictDurableObject(app.stub());
    restore();
    await advance(20_000, app);
    await eventually(async () => (await inObject(app, "SELECT 1 FROM decisions")).length === 0);
    expect(await decisionsOf(app)).toMatchObject([{ id }]);
  });
});

describe("an earlier database that is down", () => {
  it("holds up neither new decisions nor their list, though an erasure waits for it", async () => {
    const app = await gated(deny("Closed"));
    await app.settled((await app.publish(signUp("u1", "kim@shop.example"))).id);
    await app.list();
    await app.api("PUT", "", { ...(await app.api("GET", "")).body, database: "DB_SECOND" });
    await app.publish(signUp("u2", "lee@shop.example"));
    await app.list();
    await env.DB.exec("ALTER TABLE decisions RENAME TO decisions_away");
    try {
      await record(app, 1, 1);
      await app.api("DELETE", "/users/u1");
      await trySignUp(app, "u3", "max@shop.example");
      await eventually(() => env.DB_SECOND.prepare("SELECT 1 FROM decisions WHERE subject_id = 'u3'").first());
      expect(await decisionsOf(app, "limit=1")).toMatchObject([{ user_id: "u3" }]);
    } finally {
      await env.DB.exec("ALTER TABLE decisions_away RENAME TO decisions");
    }
    await runCron();
    await eventually(async () => {
      await advance(60_000, app);
      return (await decisionsOf(app)).length === 2 && (await readUser(app, "u1")).erasure === "completed";
    });
  });
});

describe("the list of decisions", () => {
  it("takes every filter", async () => {
    const [gate, other] = await Promise.all([receiver(deny('"handler":"other"')), receiver({ status: 500 })]);
    const app = await createApp({
      event_types: ["before_login"],
      handlers: [
        { id: "gate", url: gate.url, events: ["before_user_create"] },
        { id: "other", url: other.url, events: ["before_login", "after_user_create"] },
      ],
    });
    await app.publish(signUp(42, "old@shop.example"));
    await trySignUp(app, "u1", "Kim+Tag@Shop.example", { request_id: "req-1" });
    await trySignUp(app, "u2", "lee@shop.example", { user_id: "admin" });
    await listed(app, 2);
    await advance(600_000);
    const between = new Date(Date.now() - 1000).toISOString();
    await app.before("before_login", { user: { id: 42 } });
    await listed(app, 3);

    const found = {
      "": ["42", "u2", "u1"],
      "outcome=denied": ["u2", "u1"],
      "outcome=allowed": [],
      "type=before_login": ["42"],
      "handler=other": ["42"],
      "handler=gate&user_id=u1": ["u1"],
      "user_id=42": ["42"],
      "user_id=admin": ["u2"],
      "person=42": ["42"],
      "email=KIM%2Btag@shop.example": ["u1"],
      "email=kim+tag@shop.example": ["u1"],
      "email=old@shop.example": ["42"],
      "email=u1": [],
      "request_id=req-1": ["u1"],
      "request_id=req-1&user_id=u2": [],
      [`since=${between}`]: ["42"],
      [`until=${between}`]: ["u2", "u1"],
    };
    for (const [query, users] of Object.entries(found)) {
      expect(
        (await decisionsOf(app, query)).map(({ user_id }) => user_id),
        query,
      ).toEqual(users);
    }
    expect((await allPages(app, "limit=2")).map((page) => page.length)).toEqual([2, 1]);
    for (const query of ["outcome=skipped", "since=soon", "cursor=x", "status=failed", "user_id=a&email=a@b"]) {
      expectRefusal(await app.api("GET", `/decisions?${query}`), 400, "InvalidInput");
    }
  });

  it("runs across databases, and is purged with the events", async () => {
    const app = await gated(deny("Closed"));
    const seqs = [];
    for (const database of ["DB", "DB_SECOND", "DB"]) {
      await app.api("PUT", "", { ...(await app.api("GET", "")).body, database });
      await app.settled((await app.publish(signUp("u1", "kim@shop.example"))).id);
      await app.list();
      await trySignUp(app, "u1", "purged@shop.example");
      seqs.unshift((await listed(app, seqs.length + 1))[0].seq);
    }
    expect((await app.api("GET", "/stats")).body.storage).toHaveLength(3);
    expect((await allPages(app, "limit=1")).flat()).toEqual(seqs);
    expect((await allPages(app, "email=kim@shop.example")).flat()).toEqual(seqs);
    for (const { id } of await decisionsOf(app)) expect((await app.api("GET", `/decisions/${id}`)).status).toBe(200);

    await advance(31 * DAY_MS);
    await trySignUp(app, "u2", "kept@shop.example");
    await listed(app, 1);
    await runCron();
    await eventually(async () => !(await allStored(app)).includes("purged@shop.example"));
    await eventually(async () => (await decisionsOf(app)).length === 1);
    expect((await app.api("DELETE", "")).status).toBe(204);
    await eventually(async () => !(await allStored(app)).includes("kept@shop.example"));
  });

  it("holds 600 a minute, through a restart, and counts the rest", async () => {
    const app = await gated(deny("Closed"));
    await continueAfter(app, 1000);
    await record(app, 1, 400);
    expect((await app.api("GET", "/decisions?limit=1")).body.unrecorded).toBeUndefined();
    await evictDurableObject(app.stub());
    await record(app, 401, 450);
    expect(await listed(app, 600)).toHaveLength(600);
    expect((await app.api("GET", "/decisions?limit=1")).body.unrecorded).toMatchObject({ count: 250 });
    await advance(60_000);
    await record(app, 851, 1);
    expect(await listed(app, 601)).toHaveLength(601);
  });

  it("ends a page that has looked at 10,000 decisions, and goes on from there", async () => {
    const app = await gated(deny("Closed"));
    await continueAfter(app, 11_000);
    for (let first = 1; first < 10_800; first += 600) {
      await record(app, first, 600, (index) => (first + index === 3 ? { outcome: "failed" } : {}));
      await advance(60_000);
    }
    await eventually(async () => (await inObject(app, "SELECT 1 FROM decisions LIMIT 1")).length === 0);
    expect(await allPages(app, "outcome=failed")).toEqual([[], [3]]);
  });
});
