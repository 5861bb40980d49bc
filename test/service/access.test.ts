/** Walks the OpenAPI document, so that a new route cannot be left open or undescribed. */

import { env } from "cloudflare:workers";
import { Validator } from "@cfworker/json-schema";
import { beforeAll, expect, test } from "vitest";
import { createApi } from "../../src/api/index.ts";
import { everythingStored } from "../support/archive.ts";
import { logText } from "../support/logs.ts";
import { allow, receiver } from "../support/receiver.ts";
import { api, createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";
import worker from "../support/worker.ts";
import { createSupabaseApp, sendHook } from "./supabase/support.ts";

let document = null;
let operations = null;
let hook = null;

beforeAll(async () => {
  document = (await api("GET", "/openapi.json", undefined, { token: null })).body;
  operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
  );
  hook = await receiver(allow({ is_verified: true }));
});

/** The rule in words, kept apart from what each route says of itself. */
function accessNeeded({ method, path }) {
  if (["/health", "/openapi.json"].includes(path)) return "public";
  const rest = path.replace("/v1/apps/{app}", "");
  if (method === "POST" && rest === "/sources/supabase") return "public";
  if (/^\/(v1|keys|reencrypt)/.test(rest) || (method === "DELETE" && rest === "")) return "admin";
  if (method === "POST" && ["/before", "/events"].includes(rest)) return "publish";
  if (rest === "/rules/test") return "read";
  return method === "GET" && !rest.endsWith("/secret") ? "read" : "manage";
}

const createKey = async (app, ...scopes) => (await app.api("POST", "/keys", { scopes })).body;

/** An app in which each route has something to work on. */
async function furnish() {
  const handler = { url: hook.url, events: ["before_*", "after_*"] };
  const app = await createSupabaseApp({
    handlers: [{ id: "crm", ...handler }],
    retry: FAST_RETRY,
    before: { log: "all" },
  });
  await app.before("before_user_create", userCreated().payload);
  const decision = await eventually(async () => (await app.api("GET", "/decisions")).body.decisions[0], "a decision");
  const event = await app.settled((await app.publish()).id);
  const replay = (await app.api("POST", "/replays", { filter: {} })).body;
  const ids = {
    handlers: "crm",
    events: event.id,
    decisions: decision.id,
    replays: replay.id,
    keys: (await createKey(app, "read")).id,
  };
  const bodies = {
    before: { ...userCreated(), type: "before_user_create" },
    after: { events: [userCreated()] },
    putApp: app.config,
    previewApp: app.config,
    putHandler: handler,
    patchHandler: { max_concurrency: 5 },
    startReplay: { filter: { status: "failed", since: 0 } },
    previewReplay: { filter: {} },
    testRules: { email: "kim@shop.example" },
    previewMessage: { format: "slack", type: "after_user_create" },
    createKey: { scopes: ["read"] },
  };
  function call({ method, path, operationId }, token) {
    if (operationId === "receiveSupabaseHook") return sendHook(app, "token");
    const filled = path
      .replace(/(\w+)\/\{id\}/, (_, kind) => `${kind}/${ids[kind]}`)
      .replace("{n}", "1")
      .replace("{user_id}", "user-1");
    const query = operationId === "findUsers" ? "?email=kim@shop.example" : "";
    const force = method === "DELETE" && /apps\/\{app\}$|handlers/.test(path) ? "?force=true" : "";
    return api(method, filled.replace("{app}", app.id) + force + query, bodies[operationId], { token });
  }
  return { app, call };
}

/** The document allows keys that it does not name, so that fields can be added. A real answer must have none. */
function closed(schema) {
  return JSON.parse(JSON.stringify(schema), (_, node) =>
    node?.properties && !node.allOf && node.additionalProperties === undefined
      ? { ...node, additionalProperties: false }
      : node,
  );
}

function expectDocumented({ operationId, responses }, { status, body, text }) {
  const described = status < 400 ? responses[status] : responses.default;
  expect(described, `${operationId} answered ${status}`).toBeDefined();
  const [[type, { schema } = {}] = []] = Object.entries(described.content ?? {});
  if (!schema) return expect(text, operationId).toBe("");
  const validator = new Validator(closed({ ...schema, components: document.components }), "2020-12");
  for (const value of type === "application/x-ndjson" ? body : [body]) {
    expect(validator.validate(value).errors, `${operationId}: ${text}`).toEqual([]);
  }
}

/** What removes something comes after what needs it. */
function inSafeOrder() {
  const rank = ({ method, operationId }) => Number(method === "DELETE") + Number(operationId === "deleteApp");
  return operations.toSorted((a, b) => rank(a) - rank(b));
}

test("every route that is served is in the document, with the access it needs", () => {
  const served = createApi().routes.map(({ method, path }) => `${method} ${path.replace(/:(\w+)/g, "{$1}")}`);
  expect(operations.map(({ method, path }) => `${method} ${path}`).sort()).toEqual(served.sort());
  for (const operation of operations) {
    expect(operation["x-access"], operation.operationId).toBe(accessNeeded(operation));
    expect(operation.security.length, operation.operationId).toBe(accessNeeded(operation) === "public" ? 0 : 1);
  }
});

const all = ["publish", "read", "manage"];
const revoked = async (app) => {
  const { id, key } = await createKey(app, ...all);
  await app.api("DELETE", `/keys/${id}`);
  return key;
};

test.for([
  ["no token", async () => null, [], 401],
  ["a wrong token", async () => `${env.ADMIN_TOKEN}x`, [], 401],
  ["a made-up key", async (app) => `ahk_${app.id}_${"0".repeat(64)}`, [], 401],
  ["a revoked key", revoked, [], 401],
  ["another app's key", async () => (await createKey(await createApp({}), ...all)).key, [], 403],
  ["a publish key", async (app) => (await createKey(app, "publish")).key, ["publish"], 403],
  ["a read key", async (app) => (await createKey(app, "read")).key, ["read"], 403],
  ["a manage key", async (app) => (await createKey(app, "manage")).key, ["read", "manage"], 403],
  ["a key with every scope", async (app) => (await createKey(app, ...all)).key, all, 403],
  ["ADMIN_TOKEN", async () => env.ADMIN_TOKEN, [...all, "admin"]],
])("%s gets what it may from every route, as the document describes it", async ([, tokenFor, granted, refusal]) => {
  const { app, call } = await furnish();
  const token = await tokenFor(app);
  for (const operation of inSafeOrder()) {
    const answer = await call(operation, token);
    const allowed = ["public", ...granted].includes(accessNeeded(operation));
    const expected = allowed ? Number(Object.keys(operation.responses)[0]) : refusal;
    expect(answer.status, `${operation.operationId}: ${answer.text}`).toBe(expected);
    expectDocumented(operation, answer);
  }
  if (!granted.includes("manage")) expect((await app.api("GET", "")).body.version).toBe(1);
});

test("every route of an app answers 404 for an unknown one, and 400 for an unknown parameter", async () => {
  const { app, call } = await furnish();
  for (const operation of operations) {
    const { method, path, operationId } = operation;
    const filled = path.replace("{app}", app.id).replace(/\{\w+\}/, "1");
    const required = operationId === "findUsers" ? "&email=kim@shop.example" : "";
    expect((await api(method, `${filled}?nonsense=1${required}`)).body.error.info.field, operationId).toBe("nonsense");
  }
  await app.api("DELETE", "?force=true");
  for (const operation of operations.filter(
    ({ path, operationId }) => path.includes("{app}") && !["putApp", "previewApp"].includes(operationId),
  )) {
    const answer = await call(operation, env.ADMIN_TOKEN);
    // A caller without a token must not learn which apps there are.
    const reason = accessNeeded(operation) === "public" ? "InvalidToken" : "AppNotFound";
    expect(answer.body.error.reason, operation.operationId).toBe(reason);
    expectDocumented(operation, answer);
  }
});

test("without ADMIN_TOKEN nothing is let in, not even a key", async () => {
  const app = await createApp({});
  const { key } = await createKey(app, "read");
  for (const token of [key, "undefined", ""]) {
    const request = new Request(`https://authhooks.test/v1/apps/${app.id}`, {
      headers: { authorization: `Bearer ${token}` },
    });
    expect((await worker.fetch(request, { ...env, ADMIN_TOKEN: undefined }, {})).status).toBe(401);
  }
});

test("an unknown path under /v1 tells a stranger only to sign in", async () => {
  const stranger = await api("GET", "/v1/nothing", undefined, { token: null });
  expect([stranger.status, stranger.headers.get("www-authenticate")]).toEqual([401, "Bearer"]);
  expect((await api("GET", "/v1/nothing")).body.error.reason).toBe("RouteNotFound");
});

test("a key is shown once and stored only as a hash", async () => {
  const app = await createApp({});
  const { id, key, created_at } = await createKey(app, "read", "publish", "read");
  expect((await app.api("GET", "/keys")).body).toEqual({
    keys: [{ id, scopes: ["read", "publish"], created_at, name: null, last_used_at: null }],
  });
  expect((await app.api("GET", "", undefined, { token: key })).status).toBe(200);
  expect((await everythingStored(app)) + logText()).not.toContain(key.slice(-64));
});

test("a key needs known scopes, and is revoked only once", async () => {
  const app = await createApp({});
  for (const scopes of [undefined, [], ["admin"], "read"]) {
    expect((await app.api("POST", "/keys", { scopes })).body.error.info.field).toMatch(/^scopes/);
  }
  const { id } = await createKey(app, "read");
  await app.api("DELETE", `/keys/${id}`);
  expect((await app.api("DELETE", `/keys/${id}`)).body.error.reason).toBe("KeyNotFound");
});

test("a key creates no app, and dies with its own", async () => {
  const app = await createApp({});
  const { key: token } = await createKey(app, "manage");
  expect((await api("PUT", "/v1/apps/brand-new", {}, { token })).status).toBe(403);
  await app.api("DELETE", "");
  expect((await app.api("PUT", "", {}, { token })).status).toBe(401);
  await createApp({}, app.id);
  expect((await app.api("GET", "", undefined, { token })).status).toBe(401);
});
