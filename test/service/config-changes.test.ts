import { describe, expect, test } from "vitest";
import { expectRefusal, hmacHex } from "../support/expectations.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { deny, receiver } from "../support/receiver.ts";
import { api, createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { setEnv } from "../support/variables.ts";
import { eventually } from "../support/wait.ts";

async function withCrm(fields = {}, settings = {}, id = undefined) {
  const hook = await receiver();
  const crm = { id: "crm", url: hook.url, events: ["after_user_create"], ...fields };
  const app = await createApp({ handlers: [crm], retry: FAST_RETRY, ...settings }, id);
  return { app, hook, crm };
}

const read = async (app, path = "") => (await app.api("GET", path)).body;
const ifMatch = (version) => ({ headers: { "If-Match": version } });
const signUp = (app) => app.before("before_user_create", userCreated().payload);

describe("one handler", () => {
  test("changing only its URL keeps every other field, its secret and its headers", async () => {
    const flow = { timeout_seconds: 30, on_failure: "allow", max_concurrency: 3, max_per_second: 50, ordered: true };
    const { app } = await withCrm({ format: "skygear", secret: "mine", headers: { "X-Key": "value" }, ...flow });
    const moved = await receiver();
    const { status, body } = await app.api("PATCH", "/handlers/crm", { url: moved.url });
    expect({ status, body }).toEqual({ status: 200, body: { ...app.config.handlers[0], url: moved.url, version: 2 } });
    expect(await read(app)).toEqual({ ...app.config, handlers: [{ ...body, version: undefined }], version: 2 });

    await app.publish();
    const [request] = await moved.received();
    const signature = hmacHex("mine", request.body);
    expect(request.headers).toMatchObject({ "x-key": "value", "x-skygear-body-signature": signature });
  });

  test("among its headers null keeps a value, text sets one, and one left out is removed", async () => {
    const { app, hook } = await withCrm({ headers: { "X-Kept": "1", "X-Changed": "2", "X-Gone": "3" } });
    await app.api("PATCH", "/handlers/crm", { headers: { "x-kept": null, "X-Changed": "4", constructor: "5" } });
    await app.publish();
    const [{ headers }] = await hook.received();
    expect([headers["x-kept"], headers["x-changed"], headers["x-gone"]]).toEqual(["1", "4", undefined]);
  });

  test("PUT adds at the end or replaces in place, and DELETE removes", async () => {
    const { app, crm } = await withCrm({ ordered: true });
    const added = await app.api("PUT", "/handlers/audit", { url: crm.url, events: ["user_sync"] });
    expect(added.body).toMatchObject({ id: "audit", version: 2, secret: expect.stringMatching(/^whsec_/) });
    const replaced = await app.api("PUT", "/handlers/crm", { url: crm.url, events: crm.events });
    expect(replaced.body).toMatchObject({ ordered: false, version: 3 });
    expect(replaced.body).not.toHaveProperty("secret");
    expect((await app.api("PUT", "/handlers/crm", replaced.body)).body).toEqual(replaced.body);
    expect((await read(app)).handlers.map(({ id }) => id)).toEqual(["crm", "audit"]);

    expect((await app.api("DELETE", "/handlers/crm")).status).toBe(204);
    expect(await read(app)).toMatchObject({ version: 4, handlers: [{ id: "audit" }] });
    expectRefusal(await app.api("DELETE", "/handlers/crm"), 404, "HandlerNotFound");
    expectRefusal(await app.api("PATCH", "/handlers/crm", {}), 404, "HandlerNotFound");
  });

  test.each([
    [{ id: "renamed" }, "id"],
    [{ enable: false }, "enable"],
    [{ url: "http://crm.example" }, "url"],
    [{ events: ["nothing"] }, "events[0]"],
    [{ headers: { "X-New": null } }, "headers.X-New"],
  ])("the mistake %j is named by its path in the request", async (patch, field) => {
    const { app, crm } = await withCrm();
    for (const [method, body] of [
      ["PATCH", patch],
      ["PUT", { ...crm, ...patch }],
    ]) {
      expect(expectRefusal(await app.api(method, "/handlers/crm", body), 400, "InvalidConfig").info.field).toBe(field);
    }
    expect((await read(app)).version).toBe(1);
  });

  test.each([
    ["denies everything", deny("no"), {}, 403],
    ["hangs", { hang: true }, {}, 504],
    ["has a URL that is no longer allowed", {}, { ALLOW_LOOPBACK_HANDLERS: "false" }, 502],
    ["has a secret whose key is lost", {}, { ENCRYPTION_KEY: btoa("x".repeat(32)) }, 503],
    ["has no key at all", {}, { ENCRYPTION_KEY: undefined }, 503],
  ])("a catch-all BEFORE handler that %s can be paused and removed", async (_, reply, variables, status) => {
    const { app, hook, crm } = await withCrm({ events: ["before_*", "*"], timeout_seconds: reply.hang ? 0.1 : 10 });
    await app.api("PUT", "/handlers/other", { url: `${crm.url}/2`, events: ["user_sync"], headers: { "X-Key": "k" } });
    await hook.reply(reply);
    setEnv(variables);
    expect((await signUp(app)).status).toBe(status);
    expect((await app.api("PATCH", "/handlers/crm", { enabled: false })).status).toBe(200);
    expect((await signUp(app)).ok).toBe(true);
    expect((await app.api("DELETE", "/handlers/crm")).status).toBe(204);
  });
});

describe("writes at the same time", () => {
  test("lose nothing", async () => {
    const { app, crm } = await withCrm();
    const ids = ["a", "b", "c", "d", "e", "f"];
    const answers = await Promise.all([
      ...ids.map((id) => app.api("PUT", `/handlers/${id}`, { url: `${crm.url}/${id}`, events: ["*"] })),
      app.api("PATCH", "/handlers/crm", { ordered: true }),
      app.api("PATCH", "/handlers/crm", { headers: { "X-Key": "k" } }),
      app.api("POST", "/handlers/crm/rotate-secret", { secret: "rotated" }),
    ]);
    expect(answers.map(({ body }) => body.version).sort((a, b) => a - b)).toEqual([2, 3, 4, 5, 6, 7, 8, 9, 10]);
    const [first, ...added] = (await read(app)).handlers;
    expect(first).toMatchObject({ ordered: true, headers: { "X-Key": null } });
    expect(added.map(({ id }) => id).sort()).toEqual(ids);
    expect((await read(app, "/handlers/crm/secret")).secret).toBe("rotated");
  });

  test("with one If-Match have one winner, also when they create the app", async () => {
    const race = async (version, days) => {
      const puts = days.map((retention_days) => api("PUT", "/v1/apps/raced", { retention_days }, ifMatch(version)));
      const answers = await Promise.all(puts);
      expect(answers.map(({ status }) => status).sort()).toEqual([200, 412, 412]);
      expect((await api("GET", "/v1/apps/raced")).body).toEqual(answers.find(({ status }) => status === 200).body);
    };
    await race("0", [31, 32, 33]);
    await race('"1"', [41, 42, 43]);
  });

  test.each([
    ["DELETE", ""],
    ["PUT", "/handlers/new", { url: "http://localhost/never-called", events: ["*"] }],
    ["PATCH", "/handlers/crm", { ordered: true }],
    ["DELETE", "/handlers/crm"],
    ["POST", "/handlers/crm/rotate-secret"],
    ["POST", "/versions/1/restore"],
  ])("If-Match guards %s %s", async (method, path, body) => {
    const { app } = await withCrm();
    const error = expectRefusal(await app.api(method, path, body, ifMatch("2")), 412, "VersionMismatch");
    expect(error.info).toEqual({ version: 1 });
    expectRefusal(await app.api(method, path, body, ifMatch("latest")), 400, "InvalidInput", "If-Match");
    expect((await app.api(method, path, body, ifMatch("1"))).status).toBeLessThan(300);
    expectRefusal(await api(method, `/v1/apps/unknown${path}`, body, ifMatch("1")), 404, "AppNotFound");
  });
});

describe("versions", () => {
  test("each is listed and readable, and a restore is a new one that keeps current secrets", async () => {
    const { app, hook } = await withCrm({ secret: "first", headers: { "X-Key": "old", "X-Gone": "1" } });
    await app.api("PATCH", "/handlers/crm", { format: "gel", secret: "second", headers: { "X-Key": "new" } });
    expect(await read(app, "/versions/1")).toEqual(app.config);

    const { body } = await app.api("POST", "/versions/1/restore");
    expect(body).toMatchObject({ version: 3, warnings: [expect.stringContaining("X-Gone")] });
    await app.publish();
    const [request] = await hook.received();
    const signature = hmacHex("second", request.body);
    expect(request.headers).toMatchObject({ "x-key": "new", "x-authgear-body-signature": signature });

    expect((await app.api("POST", "/versions/3/restore")).body.version).toBe(4);
    const page = await read(app, "/versions?limit=3");
    const rest = await read(app, `/versions?cursor=${page.next_cursor}`);
    expect([...page.versions, ...rest.versions].map(({ version }) => version)).toEqual([4, 3, 2, 1]);
    expect(rest.next_cursor).toBeNull();
    expectRefusal(await app.api("GET", "/versions/5"), 404, "VersionNotFound");
    expectRefusal(await app.api("POST", "/versions/5/restore"), 404, "VersionNotFound");
  });

  test("a handler that a restore brings back gets a new secret, shown in that answer", async () => {
    const { app } = await withCrm();
    await app.api("DELETE", "/handlers/crm");
    const [{ secret }] = (await app.api("POST", "/versions/1/restore")).body.handlers;
    expect(secret).not.toBe(app.config.handlers[0].secret);
    expect((await read(app, "/handlers/crm/secret")).secret).toBe(secret);
  });
});

describe("open deliveries", () => {
  test("keep their recipients, and take the URL, format and secret of the moment", async () => {
    const { app, hook } = await withCrm();
    const [moved, latecomer] = [await receiver(), await receiver()];
    await hook.reply({ status: 500 });
    const { id } = await app.publish();
    await hook.received();
    await app.api("PUT", "/handlers/latecomer", { url: latecomer.url, events: ["*"] });
    await app.api("PATCH", "/handlers/crm", { url: moved.url, format: "gel", secret: "new" });
    expect((await app.settled(id)).deliveries).toMatchObject([{ handler: "crm" }]);
    const [request] = await moved.requests();
    expect(request.headers["x-ext-auth-signature-sha256"]).toBe(hmacHex("new", request.body));
    expect(await latecomer.count()).toBe(0);
  });

  test.each([
    ["removing the handler", "DELETE", "/handlers/crm"],
    ["unsubscribing it", "PATCH", "/handlers/crm", { events: ["user_sync"] }],
    ["a document without it", "PUT", "", {}],
    ["restoring a version without it", "POST", "/versions/1/restore"],
  ])("stop %s, unless it is forced", async (_, method, path, body) => {
    const app = await createApp({});
    await app.api("PUT", "/handlers/crm", { url: (await receiver()).url, events: ["after_*"], enabled: false });
    const { id } = await app.publish();
    const error = expectRefusal(await app.api(method, path, body), 409, "OpenDeliveries", "force=true");
    expect(error.info).toEqual({ handlers: [{ handler: "crm", open_deliveries: 1 }] });
    expect((await read(app)).version).toBe(2);
    expect((await app.api(method, `${path}?force=true`, body)).status).toBeLessThan(300);
    await app.settled(id, "cancelled");
  });
});

describe("deleting and recreating", () => {
  test("a handler inherits neither secret, headers nor deliveries", async () => {
    const { app, hook, crm } = await withCrm({ enabled: false, headers: { "X-Key": "k" } });
    const old = await app.publish();
    await app.api("DELETE", "/handlers/crm?force=true");
    const { body } = await app.api("PUT", "/handlers/crm", { url: crm.url, events: crm.events });
    expect(body.secret).not.toBe(app.config.handlers[0].secret);
    const { id } = await app.publish();
    await app.settled(id);
    await app.settled(old.id, "cancelled");
    expect((await hook.requests()).map(({ json, headers }) => [json.id, headers["x-key"]])).toEqual([[id, undefined]]);
  });

  test("an app inherits nothing but a rising seq", async () => {
    const { app } = await withCrm({}, { retention_days: 90 });
    const listed = async () => (await api("GET", "/v1/apps?limit=1000")).body.apps.filter(({ id }) => id === app.id);
    const token = (await app.api("POST", "/keys", { scopes: ["read"] })).body.key;
    const archived = await app.publish(userCreated(), { idempotency_key: "op-1" });
    await app.settled(archived.id);
    await eventually(async () => (await app.list()).length === 1);
    await app.api("PATCH", "/handlers/crm", { enabled: false });
    const open = await app.publish();

    expectRefusal(await app.api("DELETE", ""), 409, "OpenDeliveries");
    expect((await app.api("DELETE", "?force=true")).status).toBe(204);
    for (const answer of [await app.api("GET", ""), await app.api("GET", "/events"), await signUp(app)]) {
      expectRefusal(answer, 404, "AppNotFound");
    }
    expect(await listed()).toEqual([]);

    const { app: again, hook } = await withCrm({}, {}, app.id);
    expect(again.config).toMatchObject({ version: 1, retention_days: 30 });
    expect(again.config.handlers[0].secret).not.toBe(app.config.handlers[0].secret);
    expect(await listed()).toHaveLength(1);
    expect((await read(again, "/versions")).versions).toHaveLength(1);
    expectRefusal(await again.api("GET", "", undefined, { token }), 401, "InvalidToken");
    for (const { id } of [archived, open]) expectRefusal(await again.api("GET", `/events/${id}`), 404, "EventNotFound");

    const fresh = await again.publish(userCreated(), { idempotency_key: "op-1" });
    expect(fresh.seq).toBeGreaterThan(open.seq);
    await again.settled(fresh.id);
    expect(await eventually(async () => (await again.list()).length > 0 && again.list())).toMatchObject([fresh]);
    expect(await hook.count()).toBe(1);
  });
});

describe("a configuration write", () => {
  const handlerAt = ({ url }) => ({ id: "crm", url, events: ["after_user_create"] });

  test("goes through while a delete of the app waits for D1", async () => {
    const app = await createApp({ handlers: [handlerAt(await receiver())] });
    let hanging = true;
    let held = 0;
    let deleting = false;
    intercept("d1", async (_, proceed) => {
      held++;
      await eventually(() => !hanging);
      return proceed();
    });
    intercept("call", ({ name }, proceed) => {
      deleting ||= name === "deleteApp";
      return proceed();
    });
    await app.settled((await app.publish()).id);
    const archiving = advance(6000, app);
    await eventually(() => held > 0);
    const deletion = app.api("DELETE", "?force=true");
    await eventually(() => deleting);
    expect((await app.api("PATCH", "/handlers/crm", { enabled: false })).body).toMatchObject({ enabled: false });
    hanging = false;
    await archiving;
    expect((await deletion).status).toBe(204);
  });

  test("that release 1 would save unchecked waits until the app's object runs this release", async () => {
    const handler = handlerAt(await receiver());
    const app = await createApp({ handlers: [handler] });
    intercept("call", ({ name, ...details }, proceed) => {
      if (name === "knowsRelease2Config" && details.app === app.id) throw new TypeError("operation is not a function");
      return proceed();
    });
    for (const fields of [{ filter: { type: "a" } }, { url: `${handler.url}?code=[redacted]` }]) {
      expectRefusal(await app.api("PATCH", "/handlers/crm", fields), 503, "TemporarilyUnavailable", "new release");
    }
    expectRefusal(await app.api("PUT", "", { spare_databases: ["DB_SECOND"] }), 503, "TemporarilyUnavailable");
    expect((await app.api("PATCH", "/handlers/crm", { enabled: false })).body.version).toBe(2);
  });
});
