import { env, exports } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { expectRefusal, nested } from "../support/expectations.ts";
import { allow, receiver } from "../support/receiver.ts";
import { api, createApp, userCreated } from "../support/service.ts";
import { setEnv } from "../support/variables.ts";
import { eventually } from "../support/wait.ts";

const KIB = 1024;

/** An app that takes the types `note` and `before_note` with any payload, and sends nothing. */
async function noteApp() {
  const handlers = [{ id: "crm", url: (await receiver()).url, events: ["note"], enabled: false }];
  return createApp({ handlers, event_types: ["note", "before_note"] });
}

const note = (payload = {}) => ({ type: "note", payload });

describe("limits", () => {
  test("an event may have 256 KiB of payload and context, counted in bytes", async () => {
    const app = await noteApp();
    const context = { timestamp: 1, request_id: "r", user_id: "u", identity_id: "i" };
    const text =
      "é".repeat(1000) + "x".repeat(256 * KIB - 2000 - JSON.stringify(context).length - '{"text":""}'.length);
    const both = (payload) =>
      Promise.all([app.before("before_note", payload, context), app.after([note(payload)], { context })]);
    expect(await both({ text })).toMatchObject([{ ok: true }, { ok: true }]);
    for (const result of await both({ text: `${text}x` })) expectRefusal(result, 413, "EventTooLarge", "256 KiB");
  });

  test("a call may have 100 events, not counting the user_syncs that they bring", async () => {
    const app = await createApp({
      handlers: [{ id: "a", url: (await receiver()).url, events: ["*"], enabled: false }],
    });
    const events = Array.from({ length: 101 }, (_, index) => userCreated(`user-${index}`));
    expectRefusal(await app.after(events), 413, "TooManyEvents", "100");
    const accepted = await app.after(events.slice(1));
    expect([accepted.events.length, accepted.events[0].seq]).toEqual([200, 1]);
    expectRefusal(await app.after([]), 400, "InvalidInput", "at least 1");
  });

  test.each(["x", "語"])("a call of %s may have 1 MiB, through either door", async (character) => {
    const app = await noteApp();
    const events = Array(5).fill(note({ text: character.repeat(((220 * KIB) / Buffer.byteLength(character)) | 0) }));
    expectRefusal(await app.after(events), 413, "BodyTooLarge", "1 MiB");
    expectRefusal(await app.api("POST", "/events", { events }), 413, "BodyTooLarge", "1 MiB");
    expect((await app.after(events.slice(1))).events[0].seq).toBe(1);
  });

  test("a configuration may have 1.5 MiB with its encrypted secrets", async () => {
    const app = await noteApp();
    const headers = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`X-${n}`, "x".repeat(8192)]));
    const add = (id) => app.api("PUT", `/handlers/${id}`, { url: `http://localhost/${id}`, events: ["*"], headers });
    expect((await add("first")).status).toBe(200);
    expectRefusal(await add("second"), 413, "ConfigTooLarge", "1.5 MiB");
    expect((await app.api("GET", "")).body.version).toBe(2);
  });

  test("JSON may nest 64 levels, and a cycle is refused", async () => {
    const app = await noteApp();
    expect(await app.before("before_note", nested(63))).toMatchObject({ ok: true });
    expect((await app.api("POST", "/events", { events: [note(nested(61))] })).status).toBe(202);
    expectRefusal(await app.before("before_note", nested(64)), 400, "NestingTooDeep", "64");
    expectRefusal(await app.api("POST", "/events", { events: [note(nested(62))] }), 400, "NestingTooDeep", "64");
    const cycle = {};
    cycle.self = cycle;
    expectRefusal(await app.after([note(cycle)]), 400, "NestingTooDeep");
  });

  test("an app may have 200 handlers, and three 200 KB events reach every one that wants them", async () => {
    const hook = await receiver();
    const handlers = Array.from({ length: 201 }, (_, n) => ({
      id: `h${n}`,
      url: `${hook.url}/${n}`,
      events: n < 2 ? ["*"] : ["user_sync"],
    }));
    expectRefusal(await api("PUT", "/v1/apps/crowded", { handlers }), 400, "InvalidConfig", "200");
    const app = await createApp({ handlers: handlers.slice(0, 200), event_types: ["note"] });
    expectRefusal(await app.api("PUT", "/handlers/h200", handlers[200]), 400, "InvalidConfig", "200");

    const large = ["a", "語", '"'].map((c) =>
      note({ text: c.repeat(200_000 / (Buffer.byteLength(JSON.stringify(c)) - 2)) }),
    );
    const { events } = await app.after([...large, { type: "user_sync", payload: { user: { id: "u" } } }]);
    await eventually(async () => (await hook.count()) >= 206, "206 requests", 150_000);
    await eventually(async () => (await app.list("status=delivered")).length === 4);
    expect((await app.list()).slice(0, 3).map(({ payload }) => payload)).toEqual(large.map(({ payload }) => payload));
    expect((await app.event(events[3].id)).attempts).toHaveLength(200);
    expect(await hook.count()).toBe(206);
  }, 180_000);
});

describe("a body is read as JSON", () => {
  const text = JSON.stringify({ type: "before_note", payload: { name: "Zoë 語 😀" } });
  const utf16 = (source) => Buffer.from(source, "utf16le");

  test.each([
    ["UTF-8", Buffer.from(text)],
    ["UTF-8 with a BOM", Buffer.from(`\ufeff${text}\r\n`)],
    ["UTF-16LE", utf16(text)],
    ["UTF-16LE with a BOM", utf16(`\ufeff${text}`)],
    ["UTF-16BE", utf16(text).swap16()],
    ["UTF-16BE with a BOM", utf16(`\ufeff${text}`).swap16()],
  ])("in %s, whatever its content type", async (_, bytes) => {
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const answer = await (await noteApp()).api("POST", "/before", bytes, { headers });
    expect(answer.body.payload).toEqual({ name: "Zoë 語 😀" });
  });

  test.each([
    ["Latin-1", Buffer.from('{"name":"Zoë"}', "latin1"), "InvalidEncoding", "UTF-8"],
    ["UTF-32", new Uint8Array(Uint32Array.from("\ufeff{}", (c) => c.charCodeAt(0)).buffer), "InvalidEncoding", "UTF-8"],
    ["a trailing comma", '{\n"a": 1,\n}', "InvalidJson", "line 3"],
    ["a trailing comma in a list", '{\n"a": [1,\n]}', "InvalidJson", "line 2, column 8"],
    ["a comment", '{"a": "//",\r\n  "b": // why\r\n1}', "InvalidJson", "line 2, column 8"],
    ["NaN", '{"a": "NaN",\n\n"b": NaN}', "InvalidJson", "line 3, column 6"],
    ["curly quotes", '{"a": “b”}', "InvalidJson", "line 1, column 7"],
    ["a Markdown fence", "```json\n{}\n```", "InvalidJson", "line 1, column 1"],
    ["nothing", "", "InvalidInput", "body: is required"],
    ["a number beyond a double", '{"type":"before_note","payload":{"n":1e999}}', "InvalidInput", "payload.n"],
  ])("and %s is refused with the cause", async (_, body, reason, cause) => {
    expectRefusal(await (await noteApp()).api("POST", "/before", body), 400, reason, cause);
  });
});

describe("errors", () => {
  test("have one shape, and are named after their status", async () => {
    const hook = await receiver({ status: 500 });
    const app = await createApp({ handlers: [{ id: "gate", url: hook.url, events: ["before_*"] }] });
    const answers = {
      BadRequest: await app.api("GET", "?pretty=true"),
      Unauthorized: await app.api("GET", "", undefined, { token: null }),
      NotFound: await api("GET", "/v1/nothing"),
      PreconditionFailed: await app.api("PUT", "", {}, { headers: { "If-Match": "7" } }),
      PayloadTooLarge: await app.api("PUT", "", " ".repeat(4 * KIB * KIB + 1)),
      BadGateway: await app.api("POST", "/before", { ...userCreated(), type: "before_user_create" }),
    };
    expect(Object.values(answers).map(({ status }) => status)).toEqual([400, 401, 404, 412, 413, 502]);
    for (const [name, { headers, body }] of Object.entries(answers)) {
      const { info: _, ...error } = body.error;
      expect(headers.get("content-type")).toBe("application/json");
      expect(Object.keys(body)).toEqual(["error"]);
      expect(error).toEqual({ name, reason: expect.stringMatching(/^([A-Z][a-z]+)+$/), message: expect.any(String) });
    }
  });

  test.each(["before", "after"])("of %s() over RPC are returned, never thrown", async (method) => {
    const call = method === "after" ? { events: [userCreated()] } : { ...userCreated(), type: "before_user_create" };
    const rpc = (input) => exports.Webhooks[method](input);
    for (const input of [undefined, null, "shop", [], call, { ...call, app: 7n }, { ...call, app: "Shop" }]) {
      expectRefusal(await rpc(input), 400, "InvalidInput");
    }
    expectRefusal(await rpc({ ...call, app: "unknown" }), 404, "AppNotFound");
    expectRefusal(await rpc({ ...call, app: "unknown", contxt: {} }), 400, "InvalidInput", 'did you mean "context"');
  });
});

describe("ADMIN_TOKEN", () => {
  test("must match whole", async () => {
    for (const token of [null, "", "wrong", env.ADMIN_TOKEN.slice(0, -1), `${env.ADMIN_TOKEN}x`]) {
      expectRefusal(await api("GET", "/v1/apps", undefined, { token }), 401, "InvalidToken");
    }
  });

  test.each([undefined, "", " "])("set to %j lets nothing in over HTTP, not even a key", async (ADMIN_TOKEN) => {
    const hook = await receiver(allow());
    const app = await createApp({ handlers: [{ id: "gate", url: hook.url, events: ["before_*"] }] });
    const { key } = (await app.api("POST", "/keys", { scopes: ["publish", "manage"] })).body;
    setEnv({ ADMIN_TOKEN });
    const call = { ...userCreated(), type: "before_user_create" };
    for (const token of [null, "", " ", "undefined", key]) {
      expectRefusal(await app.api("GET", "", undefined, { token }), 401, "InvalidToken", "ADMIN_TOKEN");
      expectRefusal(await app.api("POST", "/before", call, { token }), 401, "InvalidToken");
    }
    expect(await hook.count()).toBe(0);
    expect(await app.before(call.type, call.payload)).toMatchObject({ ok: true });
  });
});

describe("/health", () => {
  test.each([
    ["ADMIN_TOKEN is not set", { ADMIN_TOKEN: undefined }],
    ["ENCRYPTION_KEY is not set", { ENCRYPTION_KEY: undefined }],
    ["ENCRYPTION_KEY is not 32 bytes", { ENCRYPTION_KEY: btoa("short") }],
    ["ENCRYPTION_KEY_PREVIOUS is not 32 bytes", { ENCRYPTION_KEY_PREVIOUS: "not base64" }],
    ["DB_SECOND lacks a migration", { DB_SECOND: env.AUTH_DB }],
    ["DB is not bound", { DB: undefined }],
    ["APPS is missing", { APPS: undefined }],
    ["DELIVERIES is missing", { DELIVERIES: undefined }],
  ])("is a 503 that says %s", async (problem, variables) => {
    const health = () => api("GET", "/health", undefined, { token: null });
    expect((await health()).status).toBe(200);
    setEnv(variables);
    const answer = await health();
    expect(expectRefusal(answer, 503, "Unhealthy", problem).info.problems).toHaveLength(1);
    expect(answer.headers.get("retry-after")).toMatch(/^\d+$/);
  });
});
