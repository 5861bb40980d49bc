/** After a rollback: what a later release has only added still opens, and what cannot be understood fails closed. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it, onTestFinished } from "vitest";
import { openVault } from "../../src/platform/vault.ts";
import { expectRefusal } from "../support/expectations.ts";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { allow, deny, receiver } from "../support/receiver.ts";
import { api, createApp, FAST_RETRY, user, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const trySignUp = (app, id = "u1") => app.before("before_user_create", { user: user(id), identities: [] });

async function stage(...replies) {
  const [gate, crm] = await Promise.all([receiver({ when: "banned", ...deny("No") }, allow()), receiver(...replies)]);
  const app = await createApp({
    retry: FAST_RETRY,
    event_types: [{ name: "note" }],
    handlers: [
      { id: "gate", url: gate.url, events: ["before_user_create"], on_failure: "allow" },
      { id: "crm", url: crm.url, events: ["after_user_create"] },
    ],
  });
  return { app, gate, crm };
}

/** Changes the object's records of one kind as a later release might have, and restarts the object. */
async function rewriteRecords(app, kind, change) {
  await runInDurableObject(app.stub(), async (_, { storage: { sql } }) => {
    for (const { name, value } of sql.exec("SELECT name, value FROM records WHERE kind = ?", kind).toArray()) {
      const record = JSON.parse(value);
      await change(record);
      sql.exec("UPDATE records SET value = ? WHERE kind = ? AND name = ?", JSON.stringify(record), kind, name);
    }
  });
  await evictDurableObject(app.stub());
}

function rewriteHandler(app, id, change) {
  return rewriteRecords(app, "config", ({ handlers }) => change(handlers.find((handler) => handler.id === id)));
}

async function expectWorking(app) {
  expect((await trySignUp(app)).ok).toBe(true);
  expectRefusal(await trySignUp(app, "banned"), 403, "WebHookDisallowed");
  const { id } = await app.publish();
  expect((await app.settled(id)).status).toBe("delivered");
  expect((await app.list()).map((event) => event.id)).toContain(id);
}

describe("a stored configuration", () => {
  it("with further keys works, and what is read can be written back", async () => {
    const { app } = await stage();
    const shown = (await app.api("GET", "")).body;
    await rewriteRecords(app, "config", ({ settings, handlers }) => {
      const { before, after, retry, event_types } = settings;
      for (const part of [settings, before, after, retry, ...event_types, ...handlers]) part.later = 1;
    });
    await expectWorking(app);
    expect((await app.api("GET", "")).body).toEqual(shown);
    expect((await app.api("PATCH", "/handlers/crm", { max_concurrency: 3 })).status).toBe(200);
    expect((await app.api("PUT", "", shown)).status).toBe(200);
  });

  it("with an unknown format fails a sign-up, whatever on_failure says, until the format is changed", async () => {
    const { app, gate } = await stage();
    await rewriteHandler(app, "gate", (handler) => Object.assign(handler, { format: "later" }));
    expectRefusal(await trySignUp(app), 503, "TemporarilyUnavailable", '"later" is a format of a later release');
    expect(await gate.requests()).toEqual([]);
    expect((await app.api("GET", "/stats")).status).toBe(200);
    expectRefusal(await app.api("POST", "/handlers/gate/test", {}), 400, "InvalidInput", "later release");
    expectRefusal(
      await app.api("PATCH", "/handlers/crm", { ordered: true }),
      400,
      "InvalidConfig",
      "handlers[0].format",
    );
    expect((await app.api("PATCH", "/handlers/gate", { format: "authgear" })).status).toBe(200);
    await expectWorking(app);
  });

  it("with an unknown format keeps that handler's events, and holds up no other handler", async () => {
    const { app, crm } = await stage();
    const other = await receiver({ status: 500 }, { status: 200 });
    await app.api("PUT", "/handlers/other", { url: other.url, events: ["after_user_create"] });
    await rewriteHandler(app, "crm", (handler) => Object.assign(handler, { format: "later" }));
    const { id } = await app.publish();
    await app.settled(id, ({ deliveries }) => deliveries[1].status === "delivered");
    await eventually(() => logged("delivery_fault", app.id).some(({ cause }) => cause.includes("later release")));
    expect(await app.event(id)).toMatchObject({
      status: "pending",
      attempts: [{ handler: "other" }, { handler: "other" }],
    });
    expect(await crm.requests()).toEqual([]);

    await app.api("PATCH", "/handlers/crm", { format: "authgear" });
    await advance(60_000, app);
    expect((await app.settled(id)).status).toBe("delivered");
  });

  it("with an unknown operator in a filter fails the call, and skips no gate", async () => {
    const { app, gate } = await stage();
    const filter = JSON.stringify({ "payload.user.id": { $later: 1 } });
    await rewriteRecords(app, "config", ({ handlers }) => handlers.map((one) => Object.assign(one, { filter })));
    expectRefusal(await trySignUp(app), 503, "TemporarilyUnavailable");
    expectRefusal(await app.api("POST", "/events", { events: [userCreated()] }), 503, "TemporarilyUnavailable");
    expect(await gate.requests()).toEqual([]);
    for (const id of ["gate", "crm"]) expect((await app.api("GET", `/handlers/${id}`)).status).toBe(200);
    expect((await app.api("GET", "/stats")).body.warnings.join()).toContain("stored by a later release");
    expectRefusal(
      await app.api("PATCH", "/handlers/crm", { filter: null }),
      400,
      "InvalidConfig",
      "handlers[0].filter",
    );

    const { body } = await app.api("GET", "");
    const handlers = body.handlers.map((handler) => ({ ...handler, filter: null }));
    expect((await app.api("PUT", "", { ...body, handlers })).status).toBe(200);
    await expectWorking(app);
  });
});

describe("a sealed value", () => {
  it("with further keys opens", async () => {
    const { app } = await stage();
    const vault = await openVault(env);
    await rewriteHandler(app, "gate", async (handler) => {
      handler.sealed = await vault.seal(app.id, { ...(await vault.open(app.id, handler.sealed)), later: 1 });
    });
    await expectWorking(app);
  });

  it("of a later format fails a sign-up, keeps events waiting, and says why", async () => {
    const { app, gate, crm } = await stage();
    await rewriteRecords(app, "config", ({ handlers }) => {
      for (const handler of handlers) handler.sealed = `2${handler.sealed.slice(1)}`;
    });
    expectRefusal(await trySignUp(app), 503, "EncryptionUnavailable");
    const { id } = await app.publish();
    await eventually(() => logged("delivery_fault", app.id).some(({ cause }) => cause.includes("later release")));
    expect(await app.event(id)).toMatchObject({ status: "pending", attempts: [] });
    expect([await gate.requests(), await crm.requests()]).toEqual([[], []]);
  });
});

describe("a queue message", () => {
  it.each([
    ["with further keys is served", { later: 1 }, 0],
    ["of a later version is dropped, and the object sends another", { v: 2 }, 1],
  ])("%s", async (_, fields, ignored) => {
    const { app } = await stage();
    const before = logged("queue_message_ignored").length;
    let isChanged = false;
    intercept("send", ({ bodies: [body] }, proceed) => {
      if (!isChanged) Object.assign(body, fields);
      isChanged = true;
      return proceed();
    });
    const { id } = await app.publish();
    if (ignored) {
      await eventually(() => logged("queue_message_ignored").length > before);
      await advance(60_000, app);
    }
    expect((await app.settled(id)).status).toBe("delivered");
    expect([isChanged, logged("queue_message_ignored").length - before]).toEqual([true, ignored]);
  });
});

it("a replay with an unknown key in its filter sends nothing, and can be stopped", async () => {
  const { app, crm } = await stage();
  await app.settled((await app.publish()).id);
  const { id } = (await app.api("POST", "/replays", { filter: { user_id: "nobody" }, handler: "crm" })).body;
  await eventually(async () => (await app.api("GET", `/replays/${id}`)).body.status === "completed");
  await rewriteRecords(app, "replay", (replay) =>
    Object.assign(replay, { filter: { later: 1 }, status: "running", nextSeq: 0 }),
  );
  await app.stub().sweep();
  await eventually(() =>
    logged("background_work_blocked", app.id).some(({ cause }) => cause.includes("later release")),
  );
  expect((await app.api("DELETE", `/replays/${id}`)).status).toBeLessThan(300);
  expect(await crm.requests()).toHaveLength(1);
});

it("a database with further tables and columns is healthy, and is written and read", async () => {
  const tables = ["events", "attempts", "event_tags", "decisions", "apps", "departure"];
  const run = (statements) => env.DB.batch(statements.map((statement) => env.DB.prepare(statement)));
  await run(["CREATE TABLE later (id)", ...tables.map((table) => `ALTER TABLE ${table} ADD COLUMN later TEXT`)]);
  onTestFinished(() => run(["DROP TABLE later", ...tables.map((table) => `ALTER TABLE ${table} DROP COLUMN later`)]));
  const { app } = await stage({ status: 500 }, { status: 200 });
  await expectWorking(app);
  await eventually(async () => (await app.api("GET", "/decisions")).body.decisions.length === 1);
  expect((await app.event((await app.list())[0].id)).attempts).toHaveLength(2);
  expect((await api("GET", "/health")).status).toBe(200);
});
