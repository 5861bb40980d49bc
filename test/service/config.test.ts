import { describe, expect, test } from "vitest";
import compatibilityPage from "../../docs/compatibility.md?raw";
import configurationPage from "../../docs/configuration.md?raw";
import { expectRefusal } from "../support/expectations.ts";
import { api, createApp } from "../support/service.ts";
import { setEnv } from "../support/variables.ts";

// No event is sent in this file, so these URLs are never called.
const crm = { id: "crm", url: "https://crm.example/hook", events: ["after_user_create"] };
const withHandler = (fields, settings) => ({ handlers: [{ ...crm, ...fields }], ...settings });
const withSecond = (first, second, settings) => ({
  handlers: [
    { ...crm, ...first },
    { ...crm, id: "second", ...second },
  ],
  ...settings,
});
const whsec = (bytes) => `whsec_${btoa("k".repeat(bytes))}`;

describe("the document", () => {
  test("comes back with every default, and with a generated secret that once", async () => {
    const app = await createApp(withHandler());
    const defaults = { format: "authgear", headers: {}, timeout_seconds: null, on_failure: "deny", enabled: true };
    const handler = {
      ...crm,
      ...defaults,
      max_concurrency: 64,
      max_per_second: null,
      ordered: false,
      filter: null,
      mode: "enforce",
      before_retries: 0,
      disable_on_gone: false,
    };
    const document = {
      handlers: [handler],
      rules: [],
      before: { timeout_seconds: 5, total_timeout_seconds: 10, stop_on_deny: false, log: "problems" },
      after: { timeout_seconds: 60 },
      retry: { initial_seconds: 5, max_seconds: 14400, give_up_after_seconds: 259200, scope: "all" },
      retention_days: 30,
      verify_criteria: "any",
      origins: [],
      event_types: [],
      error_format: "authgear",
      bindings: [],
      database: "DB",
      spare_databases: [],
      secret_ttl_seconds: null,
      version: 1,
    };
    const secret = expect.stringMatching(/^whsec_[\w+/]{43}=$/);
    expect(app.config).toEqual({ ...document, handlers: [{ ...handler, secret }] });
    expect((await app.api("GET", "")).body).toEqual(document);
  });

  test("can be put back as it was read, or as it was written, and nothing changes", async () => {
    const written = withHandler({ secret: "mine", headers: { "X-Key": "k" } }, { database: "DB_SECOND" });
    const app = await createApp(written);
    const { body: read } = await app.api("GET", "");
    expect(read.handlers[0].headers).toEqual({ "X-Key": null });
    for (const document of [{ ...read, version: 99 }, written]) {
      expect((await app.api("PUT", "", document)).body).toEqual(read);
    }
    expect((await app.api("GET", "/handlers/crm/secret")).body.secret).toBe("mine");
  });

  test("keeps a filter of up to 8 KiB exactly, in its history too", async () => {
    const filter = '"filter":{"payload":{"user.id":{"$in":[12345678901234567891]}}}';
    const document = JSON.stringify(withHandler({ filter: 0 })).replace('"filter":0', filter);
    const app = await createApp(document);
    for (const path of ["", "/versions/1"]) expect((await app.api("GET", path)).text).toContain(filter);
    expect((await app.api("PUT", "", document)).body.version).toBe(1);
    const patch = (bytes) => app.api("PATCH", "/handlers/crm", { filter: { "context.a": "x".repeat(bytes - 16) } });
    expect((await patch(8192)).status).toBe(200);
    expectRefusal(await patch(8193), 400, "InvalidConfig", "filter: is 8193 bytes", "8 KiB");
  });

  test("has a description of every key in the OpenAPI document", async () => {
    const { App } = (await api("GET", "/openapi.json")).body.components.schemas;
    const undescribed = [];
    JSON.stringify(App, (_, node) => {
      for (const [key, field] of Object.entries(node?.properties ?? {})) if (!field.description) undescribed.push(key);
      return node;
    });
    expect(undescribed).toEqual([]);
    expect(App.properties.handlers.items.properties.filter.description).toContain("$endsWith");
  });

  test("is replaced whole: a key left out goes back to its default", async () => {
    const app = await createApp(withHandler({ ordered: true }, { retention_days: 90 }));
    const { body } = await app.api("PUT", "", withHandler());
    expect(body).toMatchObject({ version: 2, retention_days: 30, handlers: [{ ordered: false }] });
    expect((await app.api("GET", "/handlers/crm/secret")).body.secret).toBe(app.config.handlers[0].secret);
  });

  test.each([
    ["no handlers", {}],
    ["the shortest times", { before: { timeout_seconds: 0.05 }, retry: { give_up_after_seconds: 0.05 } }],
    ["the longest", withHandler({ timeout_seconds: 300 }, { before: { total_timeout_seconds: 60 } })],
    ["secrets of 24 and 64 bytes", withSecond({ secret: whsec(24) }, { secret: whsec(64), events: ["user_sync"] })],
    ["one URL for * and a BEFORE type", withSecond({ events: ["*"] }, { events: ["before_*"] })],
    ["one URL for * and a token", withSecond({ events: ["*"] }, { events: ["MagicLinkRequested"] })],
    ["one URL with two filters", withSecond({ filter: { "context.eu": true } }, { filter: { "context.eu": false } })],
    ["a header that only another format sets", withHandler({ headers: { "Svix-Id": "x" } })],
    ["gel on *", withHandler({ format: "gel", events: ["*"] })],
  ])("may have %s", async (_, document) => {
    expect((await createApp(document)).config.version).toBe(1);
  });
});

describe("the manual", () => {
  test("shows only documents that are accepted", async () => {
    const blocks = [...(configurationPage + compatibilityPage).matchAll(/```json\n(.*?)```/gs)];
    expect(blocks.length).toBeGreaterThan(0);
    for (const [, document] of blocks) await createApp(document);
  });

  test("gives every key with its default", async () => {
    const { handlers, version: _, before, after, retry, ...settings } = (await createApp(withHandler())).config;
    const grouped = Object.entries({ before, after, retry }).flatMap(([group, values]) =>
      Object.entries(values).map(([key, value]) => [`${group}.${key}`, value]),
    );
    const given = { id: "required", url: "required", events: "required", secret: "generated" };
    for (const [key, value] of [...grouped, ...Object.entries({ ...settings, ...handlers[0], ...given })]) {
      const shown = typeof value === "string" ? value : JSON.stringify(value);
      expect(configurationPage.replaceAll("`", "").replace(/ +/g, " ")).toContain(`| ${key} | ${shown} `);
    }
  });
});

describe("a mistake is refused with its path and what to do, and nothing is stored", () => {
  const at = (field) => `handlers[0].${field}`;
  const shop = { origins: ["https://crm.example"] };

  test.each([
    [{ handler: [] }, "handler", 'did you mean "handlers"'],
    [{ retry: { maxSeconds: 5 } }, "retry.maxSeconds", 'did you mean "max_seconds"'],
    [withHandler({ enabeld: true }), at("enabeld"), 'did you mean "enabled"'],
    [withHandler({ timeout: 5 }), at("timeout"), 'did you mean "timeout_seconds"'],
    [withHandler({ signing_secret_key: "k" }), at("signing_secret_key"), 'did you mean "secret"'],
    [withHandler({ async: true }), at("async"), "use one of id, url, events"],
    [JSON.parse('{"__proto__": {}}'), "__proto__", "not a known key"],
    [[], "", "must be an object, not a list"],
    [{ retention_days: "30" }, "retention_days", "without quotes"],
    [withHandler({ enabled: "false" }), at("enabled"), "without quotes"],
    [withHandler({ events: "after_user_create" }), at("events"), "must be a list"],
    [withHandler({ url: undefined }), at("url"), "is required"],
    [withHandler({ id: "CRM" }), at("id"), "lowercase"],
    [withHandler({ format: "Gel" }), at("format"), '"gel"'],
    [{ retention_days: 29 }, "retention_days", "at least 30"],
    [{ retry: { initial_seconds: 0.04 } }, "retry.initial_seconds", "at least 0.05"],
    [{ before: { timeout_seconds: 11 } }, "before.timeout_seconds", "at most 10"],
    [{ before: { total_timeout_seconds: 61 } }, "before.total_timeout_seconds", "at most 60"],
    [withHandler({ timeout_seconds: 301 }), at("timeout_seconds"), "at most 300"],
    [withHandler({ max_concurrency: 1.5 }), at("max_concurrency"), "whole number"],
    [withHandler({ max_per_second: 0 }), at("max_per_second"), "at least"],
    [withHandler({ events: [] }), at("events"), "at least 1 item"],
    [withHandler({ events: ["After_User_Create"] }), at("events[0]"), 'did you mean "after_user_create"'],
    [withHandler({ events: ["user_create"] }), at("events[0]"), 'did you mean "after_user_create"'],
    [withHandler({ events: ["emailverified"] }), at("events[0]"), 'did you mean "EmailVerified"'],
    [withHandler({ events: ["user_sync", "org.*"] }), at("events[1]"), "event_types"],
    [withHandler({ events: ["*_create"] }), at("events[0]"), "only at its end"],
    [withHandler({ events: ["bef*"] }), at("events[0]"), "starts with before_"],
    [withHandler({ events: ["Magic*"] }), at("events[0]"), "name it exactly"],
    [withHandler({ format: "gel", events: ["before_*"] }), at("events[0]"), "another format"],
    [{ event_types: ["org created"] }, "event_types[0]", "letters, digits"],
    [withHandler({ url: "http://crm.example/hook" }), at("url"), "change http:// to https://"],
    [withHandler({ url: "https://192.0.2.1/hook" }), at("url"), "IP address"],
    [withHandler({ url: "/hook" }), at("url"), "origins"],
    [withHandler({ url: "//crm.example/hook" }, shop), at("url"), "not a path"],
    [{ origins: ["http://crm.example"] }, "origins[0]", "HTTPS"],
    [withHandler({ url: "binding://HANDLER_CRM/hook" }), at("url"), "in the app's bindings"],
    [withHandler({ url: "binding://APPS/hook" }), at("url"), "starts with HANDLER_"],
    [{ bindings: ["DB"] }, "bindings[0]", "HANDLER_"],
    [{ database: "AUTH_DB" }, "database", "DB_"],
    [{ database: "DB_MISSING" }, "database", "DB_SECOND"],
    [{ spare_databases: ["DB_SECOND", "DB_MISSING"] }, "spare_databases[1]", "no D1 binding DB_MISSING"],
    [{ spare_databases: ["DB_SECOND", "DB_SECOND"] }, "spare_databases[1]", "twice"],
    [{ secret_ttl_seconds: 0 }, "secret_ttl_seconds", "at least"],
    [{ before: { log: true } }, "before.log", '"problems"'],
    [withHandler({ before_retries: 3 }), at("before_retries"), "at most 2"],
    [withHandler({ disable_on_gone: true, events: ["before_*"] }), at("disable_on_gone"), "unchecked"],
    [withHandler({ disable_on_gone: true, events: ["user.pre_create"] }), at("disable_on_gone"), "user.pre_create"],
    [withHandler({ url: "https://crm.example/h\u200b" }), at("url"), "U+200B"],
    [withHandler({ url: "/h\u00ad" }, shop), at("url"), "U+00AD"],
    [{ origins: ["https://crm\u2060.example"] }, "origins[0]", "U+2060"],
    [withHandler({ format: "standard", headers: { "Svix-Id": "x" } }), at("headers.Svix-Id"), "remove it"],
    ...[
      [{ $where: "true" }, '"$where" is not an operator'],
      [{ $or: [{ type: { $not: { $regex: "a" } } }] }, '"$regex" is not an operator'],
      [{ type: { $in: [{ $regex: "a" }] } }, '"$regex" cannot stand inside'],
      [{ "user.email": "a" }, '"user.email" is not'],
      [{ "payload..id": "a" }, '"payload..id" is not'],
      [JSON.parse('{"__proto__": {"a": 1}}'), '"__proto__" is not'],
      [{ payload: { reset_token: { $startsWith: "a" } } }, '"payload.reset_token" reads a secret'],
      [{ "context.req.body.password": "a" }, '"context.req.body.password" reads a secret'],
      [{ "context.req": { $eq: { body: "a" } } }, '"context.req" reads a secret'],
      [{ type: { $in: "a" } }, "takes a list"],
      [{ type: { $exists: "false" } }, "true or false"],
      [{ $eq: 1 }, "needs a field"],
      [{ $and: [] }, "one or more"],
      [{ "payload.user": {} }, "no condition"],
      ['{"type": "a"}', "must be an object"],
    ].map(([filter, advice]) => [withHandler({ filter }), at("filter"), advice]),
    [
      withHandler(
        { events: ["sms"], filter: { "payload.to.0.code": 1 } },
        { event_types: [{ name: "sms", secret_fields: ["to.code"] }] },
      ),
      at("filter"),
      "reads a secret",
    ],
    [withHandler({ secret: "" }), at("secret"), "must not be empty"],
    ...[whsec(23), whsec(65), "whsec_not base64"].map((secret) => [withHandler({ secret }), at("secret"), "24 to 64"]),
    ...["Host", "Content-Type", "content-length", "User-Agent", "Webhook-Id", "X-Skygear-Webhook-Async"].map((name) => [
      withHandler({ headers: { [name]: "x" } }),
      at(`headers.${name}`),
      "remove it",
    ]),
    [withHandler({ headers: { "X Key": "x" } }), at("headers.X Key"), "header name"],
    [withHandler({ headers: JSON.parse('{"__proto__": "x"}') }), at("headers.__proto__"), "header name"],
    [withHandler({ headers: { "X-Key": "a\r\nb: c" } }), at("headers.X-Key"), "one line"],
    [withHandler({ headers: { "X-Key": "a", "x-key": "b" } }), at("headers.x-key"), "twice"],
    [withHandler({ headers: { "X-Key": null } }), at("headers.X-Key"), "give the value"],
    [withSecond({}, { id: "crm", url: "https://other.example" }), "handlers[1].id", "twice"],
    [withSecond({}, { url: "https://CRM.example:443/hook", events: ["*"] }), "handlers[1].url", "after_user_create"],
    [withSecond({}, { url: "/hook" }, shop), "handlers[1].url", "merge"],
    [withSecond({ format: "gel" }, { format: "gel", events: ["user_sync"] }), "handlers[1].url", "gel"],
  ])("%j", async (document, field, advice) => {
    const path = `/v1/apps/${crypto.randomUUID()}`;
    const error = expectRefusal(await api("PUT", path, document), 400, "InvalidConfig", advice);
    expect(error.info.field).toBe(field);
    expect(error.message).toContain(field);
    expectRefusal(await api("GET", path), 404, "AppNotFound");
  });

  test("several at once are all named", async () => {
    const { body } = await api("PUT", "/v1/apps/mistaken", withHandler({ ordered: 1 }, { retention: 30 }));
    expect(body.error.info.problems.map(({ path }) => path)).toEqual([at("ordered"), "retention"]);
  });

  test.each(["Shop", "-shop", "shop.eu", "a".repeat(64)])("the app id %s", async (id) => {
    expectRefusal(await api("PUT", `/v1/apps/${id}`, {}), 400, "InvalidInput", "app: must be 1 to 63");
  });

  test("a loopback URL outside development", async () => {
    setEnv({ ALLOW_LOOPBACK_HANDLERS: undefined });
    const answer = await api("PUT", "/v1/apps/mistaken", withHandler({ url: "https://localhost/hook" }));
    expectRefusal(answer, 400, "InvalidConfig", "ALLOW_LOOPBACK_HANDLERS");
  });
});

describe("bindings and database", () => {
  test("an app's key keeps them by leaving them out, and cannot change them", async () => {
    const app = await createApp({ bindings: ["HANDLER_A"], database: "DB_SECOND" });
    const token = (await app.api("POST", "/keys", { scopes: ["manage"] })).body.key;
    const put = (document) => app.api("PUT", "", document, { token });
    expect((await put({ retention_days: 31 })).body).toMatchObject({ bindings: ["HANDLER_A"], database: "DB_SECOND" });
    expectRefusal(await put({ bindings: ["HANDLER_A", "HANDLER_B"] }), 403, "AccessDenied", "bindings");
    expectRefusal(await put({ database: "DB" }), 403, "AccessDenied", "database");
    expectRefusal(await put({ spare_databases: ["DB"] }), 403, "AccessDenied", "spare_databases");

    await app.api("PUT", "", { bindings: [] });
    expectRefusal(await app.api("POST", "/versions/1/restore", undefined, { token }), 403, "AccessDenied", "bindings");
  });

  test("the admin changes the databases; a restore, or a write without them, leaves them", async () => {
    const app = await createApp({});
    const databases = { database: "DB_SECOND", spare_databases: ["DB_THIRD"] };
    expect((await app.api("PUT", "", { ...databases, retention_days: 31 })).body).toMatchObject(databases);
    const token = (await app.api("POST", "/keys", { scopes: ["manage"] })).body.key;
    const restored = await app.api("POST", "/versions/1/restore", undefined, { token });
    expect(restored.body).toMatchObject({ ...databases, retention_days: 30, version: 3 });
    expect((await app.api("PUT", "", {})).body).toMatchObject({ ...databases, version: 3 });
  });
});
