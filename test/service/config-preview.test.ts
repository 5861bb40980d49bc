import { describe, expect, test } from "vitest";
import { expectRefusal } from "../support/expectations.ts";
import { intercept } from "../support/platform/intercept.ts";
import { api, createApp } from "../support/service.ts";

const crm = { id: "crm", url: "https://crm.example/hook", events: ["after_user_create"], enabled: false };
const read = async (app) => (await app.api("GET", "")).body;

describe("a preview", () => {
  test("gives the warnings of the PUT, says whether it changes anything, and stores nothing", async () => {
    const app = await createApp({ handlers: [{ ...crm, headers: { "X-Key": "one" } }] });
    const stored = await read(app);
    const preview = async (fields) => (await app.api("POST", "/preview", { handlers: [{ ...crm, ...fields }] })).body;
    expect(await preview({ headers: { "X-Key": "one" } })).toEqual({ would_change: false });
    expect(await preview({ headers: { "X-Key": "two" } })).toEqual({ would_change: true });
    const warnings = [expect.stringContaining("white space")];
    expect(await preview({ secret: " padded " })).toEqual({ would_change: true, warnings });
    expect(await read(app)).toEqual(stored);
  });

  test("warns of a secret that is the name of a variable, as the PUT does", async () => {
    const app = await createApp({});
    const document = { handlers: [{ ...crm, secret: "$SHOP_SECRET" }] };
    for (const answer of [await app.api("POST", "/preview", document), await app.api("PUT", "", document)]) {
      expect(answer.body.warnings).toEqual([expect.stringContaining("looks like a variable")]);
    }
  });

  test("creates no app", async () => {
    const id = `app-${crypto.randomUUID()}`;
    expect((await api("POST", `/v1/apps/${id}/preview`, { handlers: [crm] })).body).toEqual({ would_change: true });
    expectRefusal(await api("GET", `/v1/apps/${id}`), 404, "AppNotFound");
    expect((await api("GET", "/v1/apps?limit=1000")).text).not.toContain(id);
  });

  test.each([
    ["stranded deliveries", {}, 409],
    ["a database that is not bound", { handlers: [crm], database: "DB_2" }, 400],
    ["a stale version", { handlers: [crm] }, 412, { headers: { "If-Match": "7" } }],
  ])("gets the error of the PUT for %s", async (_, document, status, options = undefined) => {
    const app = await createApp({ handlers: [crm] });
    await app.publish();
    const preview = await app.api("POST", "/preview", document, options);
    expect(preview.status).toBe(status);
    expect(preview.body).toEqual((await app.api("PUT", "", document, options)).body);
  });

  test("with force cancels no delivery", async () => {
    const app = await createApp({ handlers: [crm] });
    const { id } = await app.publish();
    expect((await app.api("POST", "/preview?force=true", {})).body).toEqual({ would_change: true });
    expect((await app.event(id)).status).toBe("pending");
  });

  test("needs `manage`, since it tells whether a guessed secret is the stored one", async () => {
    const app = await createApp({ handlers: [crm] });
    const { key: token } = (await app.api("POST", "/keys", { scopes: ["read"] })).body;
    expectRefusal(await app.api("POST", "/preview", { handlers: [crm] }, { token }), 403, "AccessDenied");
  });
});

test("an object that runs an earlier release is sent neither a preview nor a grace period", async () => {
  const app = await createApp({ handlers: [crm] });
  const calls = [];
  intercept("call", ({ name, ...details }, proceed) => {
    if (details.app !== app.id) return proceed();
    if (name === "knowsRelease3Config") throw new TypeError("operation is not a function");
    calls.push(name);
    return proceed();
  });
  const answers = [
    await app.api("POST", "/preview", {}),
    await app.api("PUT", "?grace_seconds=60", { handlers: [{ ...crm, secret: "next" }] }),
    await app.api("PATCH", "/handlers/crm?grace_seconds=60", { secret: "next" }),
  ];
  for (const answer of answers) expectRefusal(answer, 503, "TemporarilyUnavailable", "new release");
  expect(calls).toEqual([]);
});

test("a configuration over 1 MiB can be written back as it was read, with indentation too", async () => {
  const app = await createApp({});
  const filter = { "payload.user.id": { $in: Array.from({ length: 80 }, (_, n) => String(n).padEnd(90, "x")) } };
  const handlers = Array.from({ length: 160 }, (_, n) => ({ ...crm, id: `h${n}`, url: `${crm.url}/${n}`, filter }));
  expect((await app.api("PUT", "", { handlers })).status).toBe(200);
  const { body, text } = await app.api("GET", "");
  expect(text.length).toBeGreaterThan(1_200_000);
  expect((await app.api("PUT", "", JSON.stringify(body, null, 2))).body.version).toBe(2);
  expectRefusal(await app.api("PUT", "", " ".repeat(4 * 2 ** 20 + 1)), 413, "BodyTooLarge", "4 MiB");
});
