/** The dashboard's sessions and guards, over HTTP. `test/browser` uses its pages as a person would. */
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { createApi } from "../../src/api/index.ts";
import { settingsToForm } from "../../src/dashboard/apps/settings-values.ts";
import { createDashboard } from "../../src/dashboard/index.ts";
import { databaseNames } from "../../src/platform/env.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { deny, receiver } from "../support/receiver.ts";
import { api, createApp, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";
import worker from "../support/worker.ts";

const ORIGIN = "https://authhooks.test";

/** A POST if there is a `form`. */
async function open(path, { cookie = "", form, origin = ORIGIN, bindings = env } = {}) {
  const request = new Request(ORIGIN + path, {
    method: form ? "POST" : "GET",
    headers: { cookie, ...(origin && { origin }) },
    body: form && new URLSearchParams(form),
  });
  const response = await worker.fetch(request, bindings, { waitUntil() {} });
  const { status, headers } = response;
  return {
    status,
    headers,
    location: headers.get("location"),
    text: new TextDecoder().decode(await response.arrayBuffer()),
  };
}

async function signIn(token = env.ADMIN_TOKEN, bindings = env) {
  return (await open("/admin/login", { form: { token }, bindings })).headers.get("set-cookie").split(";")[0];
}

const createKey = async (app, ...scopes) => (await app.api("POST", "/keys", { scopes })).body;

async function furnish() {
  const hook = await receiver();
  const gate = { id: "gate", url: (await receiver(deny("Closed"))).url, events: ["before_*"] };
  const handler = {
    id: "crm",
    url: `${hook.url}?code=the-url-credential`,
    events: ["after_*"],
    enabled: false,
    secret: "the-signing-secret",
  };
  const chat = { id: "chat", url: handler.url, format: "discord", events: ["authhooks.*"], enabled: false };
  const rules = [{ id: "tags", if: { alias: true } }];
  const app = await createApp({
    handlers: [{ ...handler, headers: { "x-key": "the-header-value" } }, gate, chat],
    rules,
  });
  const event = await app.publish();
  const replay = (await app.api("POST", "/replays", { filter: { status: "failed" } })).body;
  await app.before("before_user_create", userCreated().payload);
  const decision = await eventually(async () => (await app.api("GET", "/decisions")).body.decisions[0]);
  const ids = {
    decisions: decision.id,
    handlers: "crm",
    rules: "tags",
    events: event.id,
    replays: replay.id,
    keys: (await createKey(app, "read")).id,
  };
  const queries = {
    search: "?q=nobody",
    people: "?person=user-1",
    erase: "?person=user-1",
    "find-event": `?id=${event.id}`,
  };
  const routes = createDashboard(createApi())
    .routes.filter(({ path }) => path === "/admin" || path.startsWith("/admin/apps/"))
    .map(({ method, path }) => {
      const filled = path
        .replace(":id/message", "chat/message")
        .replace(/(\w+)\/:id/, (_, kind) => `${kind}/${ids[kind]}`)
        .replace(":version", "1");
      const fields = { id: "other", handler: "crm", confirmation: app.id, url: hook.url, types: "user_sync" };
      const form = method === "POST" ? { ...fields, person: "user-1", confirmed: "true", force: "true" } : undefined;
      const query = queries[path.split("/").at(-1)] ?? "";
      return { path: filled.replace(":app", app.id) + query, form };
    });
  return { app, hook, routes, page: `/admin/apps/${app.id}` };
}

async function expectUntouched({ app, hook }) {
  expect((await app.api("GET", "")).body.version).toBe(1);
  expect((await app.api("GET", "/replays")).body.replays).toHaveLength(1);
  expect((await app.api("GET", "/users/user-1")).body.erasure).toBe(null);
  expect((await app.api("GET", "/keys")).body.keys.filter(({ scopes }) => scopes[0] === "read")).not.toEqual([]);
  expect([(await app.list("status=pending")).length, await hook.count()]).toEqual([1, 0]);
}

test("the root leads to the dashboard, and other paths stay the API's", async () => {
  expect((await open("/")).location).toBe("/admin");
  expect((await open("/admin/")).location).toBe("/admin/login");
  expect(JSON.parse((await open("/administrator")).text).error.reason).toBe("RouteNotFound");
  expect((await open("/admin/nothing", { cookie: await signIn() })).status).toBe(404);
});

test("the cookie is HttpOnly, Secure and SameSite, does not hold the token, and is no use to the API", async () => {
  const set = (await open("/admin/login", { form: { token: env.ADMIN_TOKEN } })).headers.get("set-cookie");
  const [cookie, ...attributes] = set.split("; ");
  expect(cookie).toMatch(/^__Host-/);
  expect(attributes.sort()).toEqual(["HttpOnly", "Max-Age=43200", "Path=/", "SameSite=Lax", "Secure"]);
  const value = decodeURIComponent(cookie.split("=")[1]);
  expect(value + atob(value.split(".").at(-1))).not.toContain(env.ADMIN_TOKEN);
  expect((await open("/v1/apps", { cookie })).status).toBe(401);
  expect((await api("GET", "/v1/apps", undefined, { token: value })).status).toBe(401);
});

test("signing in says what is wrong, and never repeats the token", async () => {
  const { key } = await createKey(await createApp({}), "publish");
  for (const [token, changes, status, said] of [
    ["a-wrong-token", {}, 401, "neither the admin token nor a key"],
    [key, {}, 403, "can only publish"],
    [env.ADMIN_TOKEN, { ADMIN_TOKEN: undefined }, 401, "ADMIN_TOKEN is not set"],
    [env.ADMIN_TOKEN, { ENCRYPTION_KEY: undefined }, 503, "ENCRYPTION_KEY is not set"],
  ]) {
    const answer = await open("/admin/login", { form: { token }, bindings: { ...env, ...changes } });
    expect([answer.status, answer.headers.get("set-cookie")]).toEqual([status, null]);
    expect(answer.text).toContain(said);
    expect(answer.text).not.toContain(token);
  }
});

test("signing in leads back to the page that was asked for, and never off the site", async () => {
  const form = { token: env.ADMIN_TOKEN };
  const { location } = await open("/admin/apps/shop/events?status=failed");
  expect((await open(location, { form })).location).toBe("/admin/apps/shop/events?status=failed");
  for (const next of ["//elsewhere.example", "https://elsewhere.example/admin/apps/x", "/admin/apps/x\r\nx: y"]) {
    expect((await open(`/admin/login?next=${encodeURIComponent(next)}`, { form })).location).toBe("/admin");
  }
});

test("no page or action is open without a session", async () => {
  const furnished = await furnish();
  const tampered = (await signIn()).replace(/(\.\w{12}\.)(.)/, (_, head, first) => head + (first === "A" ? "B" : "A"));
  for (const cookie of ["", tampered]) {
    for (const { path, form } of furnished.routes) {
      expect((await open(path, { cookie, form })).location, path).toMatch(/^\/admin\/login/);
    }
  }
  await expectUntouched(furnished);
});

test("no action is taken for another origin", async () => {
  const furnished = await furnish();
  const cookie = await signIn();
  const actions = [...furnished.routes, { path: "/admin/login", form: { token: env.ADMIN_TOKEN } }];
  for (const origin of [null, "null", "https://sibling.authhooks.test", "http://authhooks.test"]) {
    for (const { path, form } of actions.filter(({ form }) => form)) {
      expect((await open(path, { cookie, form, origin })).status, path).toBe(403);
    }
  }
  await expectUntouched(furnished);
});

test("a read key sees its app, is offered no action, and can take none", async () => {
  const furnished = await furnish();
  const cookie = await signIn((await createKey(furnished.app, "read")).key);
  expect((await open("/admin", { cookie })).location).toBe(furnished.page);
  for (const { path, form } of furnished.routes) {
    const { status, text } = await open(path, { cookie, form });
    const closed = form !== undefined || /(keys|secret)$/.test(path);
    expect(status === 403, `${status} for ${path}`).toBe(closed);
    expect(text, path).not.toContain("the-url-credential");
    if (!closed && !/(new-handler|test)$/.test(path)) {
      expect(text.replace(/>(Sign out|Find|Filter|Try)<\/button>/g, ""), path).not.toContain("</button>");
    }
  }
  await expectUntouched(furnished);
});

test("a key of another app gets nothing", async () => {
  const furnished = await furnish();
  const cookie = await signIn((await createKey(await createApp({}), "manage")).key);
  for (const { path, form } of furnished.routes.filter(({ path }) => path !== "/admin")) {
    expect((await open(path, { cookie, form })).status, path).toBe(403);
  }
  await expectUntouched(furnished);
});

test("every page has the strict CSP, is not cached, and holds no inline code and no secret", async () => {
  const { routes } = await furnish();
  const cookie = await signIn();
  const pages = routes.filter(({ form, path }) => !form && !path.includes("/find-event"));
  for (const { path } of [...pages, { path: "/admin/login" }, { path: "/admin/apps/unknown" }]) {
    const { status, headers, text } = await open(path, { cookie });
    expect(status, path).toBe(path.endsWith("unknown") ? 404 : 200);
    expect(headers.get("content-security-policy"), path).toBe(
      "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
        "frame-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    );
    expect(headers.get("cache-control"), path).toBe("no-store");
    expect(text, path).not.toMatch(/<style|<script(?! src="\/admin\/)| style=| on[a-z]+=|the-signing|the-header/);
  }
});

test("find-event leads to an event's page, and says when the id is none", async () => {
  const { app, page } = await furnish();
  const cookie = await signIn();
  const [{ id }] = await app.list();
  const found = await open(`${page}/find-event?id=+${id.toUpperCase()}`, { cookie });
  expect(found.location).toBe(`${page}/events/${id}`);
  expect((await open(`${page}/find-event?id=..`, { cookie })).status).toBe(404);
});

test("an id that is no id never becomes part of an API path", async () => {
  const furnished = await furnish();
  const cookie = await signIn();
  for (const path of ["/admin", `${furnished.page}/new-handler`]) {
    const { status, text } = await open(path, { cookie, form: { id: ".." } });
    expect([status, text]).toEqual([400, expect.stringContaining("lowercase letters")]);
  }
  for (const person of ["..", ".", ""]) {
    expect((await open(`${furnished.page}/erase`, { cookie, form: { person } })).status).toBe(400);
  }
  await expectUntouched(furnished);
});

test("a short ADMIN_TOKEN is pointed out to its holder, and to nobody else", async () => {
  const app = await createApp({});
  const { key } = await createKey(app, "manage");
  const warns = async (path, ADMIN_TOKEN, token = ADMIN_TOKEN) => {
    const { text } = await open(path, {
      cookie: await signIn(token, { ...env, ADMIN_TOKEN }),
      bindings: { ...env, ADMIN_TOKEN },
    });
    return text.includes("under 24 characters");
  };
  const [short, page] = ["x".repeat(23), `/admin/apps/${app.id}`];
  expect([await warns("/admin", short), await warns(page, short)]).toEqual([true, true]);
  expect([await warns("/admin", `${short}x`), await warns(page, short, key)]).toEqual([false, false]);
  expect([await warns("/admin/login", short), await warns("/health", short)]).toEqual([false, false]);
});

test("an event's page keeps a big integer's digits and hides a token", async () => {
  const { url } = await receiver();
  const app = await createApp({ handlers: [{ id: "crm", url, events: ["after_*", "PasswordResetRequested"] }] });
  const cookie = await signIn();
  const pageOf = async (event) =>
    (await open(`/admin/apps/${app.id}/events/${(await app.publish(event)).id}`, { cookie })).text;
  expect(await pageOf(userCreated("ann", { big: 2n ** 64n + 1n }))).toContain(": 18446744073709551617");
  const reset = await pageOf({ type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "hush" } });
  expect([reset.includes("[redacted]"), reset.includes("hush")]).toEqual([true, false]);
});

test("with D1 down, the overview and a handler's page still show health, and a handler can be resumed", async () => {
  const { app, page } = await furnish();
  const cookie = await signIn();
  intercept("d1", () => Promise.reject(new Error("D1 is down")));
  for (const path of [page, `${page}/handlers/crm`]) {
    const { status, text } = await open(path, { cookie });
    expect([status, text.includes("cannot be read right now"), text.includes("Paused")]).toEqual([200, true, true]);
  }
  await open(`${page}/handlers/crm/resume`, { cookie, form: {} });
  expect((await app.api("GET", "/handlers/crm")).body.enabled).toBe(true);
});

test("the settings move an app to another database, and show where its events are", async () => {
  const { app, page } = await furnish();
  const [, other] = databaseNames(env);
  const [cookie, before] = [await signIn(), (await app.api("GET", "")).body];
  const form = settingsToForm({ ...before, database: other, spare_databases: ["DB"] });
  expect((await open(`${page}/settings`, { cookie, form })).status).toBe(303);
  expect((await app.api("GET", "")).body).toEqual({ ...before, database: other, spare_databases: ["DB"], version: 2 });
  const { seq } = await app.publish();
  await eventually(async () => (await app.list()).length === 2);
  const { text } = await open(`${page}/settings`, { cookie });
  expect(text).toMatch(new RegExp(`>DB</td><td>#\\d+ to #\\d+<.*>${other}</td><td>#\\d+ to #${seq}<`));
});

test("a session ends with its key, with a new ADMIN_TOKEN, and after 12 hours", async () => {
  const app = await createApp({});
  const { id, key } = await createKey(app, "manage");
  const [ofKey, ofAdmin] = [await signIn(key), await signIn()];
  const statusFor = async (cookie, bindings) => (await open(`/admin/apps/${app.id}`, { cookie, bindings })).status;
  expect(await statusFor(ofKey)).toBe(200);
  await app.api("DELETE", `/keys/${id}`);
  expect(await statusFor(ofKey)).toBe(303);
  expect(await statusFor(ofAdmin, { ...env, ADMIN_TOKEN: "another-token" })).toBe(303);

  await advance(11 * 3_600_000);
  expect(await statusFor(ofAdmin)).toBe(200);
  await advance(3_600_000);
  expect(await statusFor(ofAdmin)).toBe(303);
});
