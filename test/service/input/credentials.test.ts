/** Secrets, header values and URLs: as people paste them, and who may see them. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { Webhook } from "standardwebhooks";
import { describe, expect, test } from "vitest";
import { openVault } from "../../../src/platform/vault.ts";
import { expectRefusal } from "../../support/expectations.ts";
import { logged, logText } from "../../support/logs.ts";
import { allow, receiver } from "../../support/receiver.ts";
import { createApp, userCreated } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { setEnv } from "../../support/variables.ts";

const BASE64 = btoa("a secret of thirty-two bytes....");
const SECRET = `whsec_${BASE64}`;
const CODE = "Zm9v/YmFy+cXV4MTIzNDU2==";
const OTHER_KEY = btoa("another key of thirty-two bytes.");

const keyOf = async (app, scope) => ({ token: (await app.api("POST", "/keys", { scopes: [scope] })).body.key });
const signUp = (app) => app.before("before_user_create", userCreated().payload);

async function setUp(fields = {}, query = "") {
  const hook = await receiver(allow());
  const handler = { id: "crm", url: hook.url + query, events: ["before_*", "after_*"], ...fields };
  return { hook, handler, app: await createApp({ handlers: [handler] }) };
}

/** Leaves the app's configuration and history as release 1 stored them, with these values. */
async function storeAsRelease1(app, url, secret = SECRET, versions = 1) {
  const sealed = await (await openVault(env)).seal(app.id, { secret, headers: {} });
  await runInDurableObject(app.stub(), (_, { storage: { sql } }) => {
    const config = JSON.parse(sql.exec("SELECT value FROM records WHERE kind = 'config'").one().value);
    const { secret_ttl_seconds: _ttl, spare_databases: _spares, ...settings } = config.settings;
    delete settings.before.log;
    const [{ id, key, events, format, timeout_seconds, on_failure }] = config.handlers;
    const limits = { enabled: true, max_concurrency: 64, max_per_second: null, ordered: false };
    const handler = { id, url, events, format, timeout_seconds, on_failure, ...limits };
    const stored = { ...config, version: versions, settings, handlers: [{ ...handler, key, headerNames: [], sealed }] };
    sql.exec("UPDATE records SET value = ? WHERE kind = 'config'", JSON.stringify(stored));
    sql.exec("DELETE FROM records WHERE kind = 'history'; DELETE FROM versions");
    for (let version = 1; version <= versions; version++) {
      const document = { handlers: [{ ...handler, headers: {} }], ...settings, version };
      sql.exec("INSERT INTO versions VALUES (?, 0, ?)", version, JSON.stringify(document));
    }
  });
  await evictDurableObject(app.stub());
}

describe("a pasted secret", () => {
  test.each([`v1,${SECRET}`, ` ${SECRET}`, `${SECRET}\r\n`, `"${SECRET}"`, `\ufeff${SECRET}\u200b`])(
    "%j signs so that a stock verifier accepts it",
    async (secret) => {
      const { app, hook } = await setUp({ secret });
      expect(app.config).not.toHaveProperty("warnings");
      await signUp(app);
      const [{ body, headers }] = await hook.requests();
      expect(new Webhook(SECRET).verify(body, headers).type).toBe("before_user_create");
      const rotated = await (await setUp()).app.api("POST", "/handlers/crm/rotate-secret", { secret });
      expect(rotated.body.secret).toBe(SECRET);
    },
  );

  test.each([
    [" ", "white space"],
    [`whsk_${BASE64}`, "private key"],
    [`v1a,whpk_${BASE64}`, "public key"],
    ["v1,whsec_c2hvcnQ=", "24 to 64 bytes"],
  ])("%j is refused with the cause", async (secret, cause) => {
    const { app } = await setUp();
    expectRefusal(await app.api("PATCH", "/handlers/crm", { secret }), 400, "InvalidConfig", "secret: ", cause);
    expectRefusal(await app.api("POST", "/handlers/crm/rotate-secret", { secret }), 400, "InvalidInput", cause);
  });

  test("that is bare base64 gets a warning from every write, which may be put back", async () => {
    const { app } = await setUp({ secret: BASE64 });
    const warnings = [expect.stringContaining("whsec_")];
    expect(app.config.warnings).toEqual(warnings);
    expect((await app.api("PUT", "", app.config)).body).toEqual((await app.api("GET", "")).body);
    const patched = await app.api("PATCH", "/handlers/crm", { secret: BASE64 });
    expect(patched.body).toMatchObject({ warnings, version: 1 });
    expect((await app.api("PUT", "/handlers/crm", patched.body)).body).toEqual({
      ...patched.body,
      warnings: undefined,
    });
    expect((await app.api("POST", "/handlers/crm/rotate-secret", { secret: BASE64 })).body.warnings).toEqual(warnings);
  });

  test.each([`v1,${SECRET}`, "mine\n", " ", `whsk_${BASE64}`])(
    "%j, stored by release 1, is put back unchanged",
    async (secret) => {
      const { app, handler } = await setUp();
      const url = `${handler.url}/\u200b`;
      await storeAsRelease1(app, url, secret);
      const { body } = await app.api("PUT", "", { handlers: [{ ...handler, url, secret }] });
      expect(body).toMatchObject({ version: 1, warnings: [expect.stringContaining("standard_secret")] });
      expect((await app.api("GET", "/handlers/crm/secret")).body.secret).toBe(secret);
      expect(await signUp(app)).toMatchObject({ ok: true });
    },
  );
});

describe("a credential in a URL", () => {
  const query = `?code=${encodeURIComponent(CODE)}`;
  const maskedOf = (hook) => `${hook.origin}/hook/[redacted]?code=[redacted]`;
  async function expectSealed(app, hook) {
    const stored = (await objectText(app)) + logText();
    for (const part of ["cXV4MTIzNDU2", hook.path.slice(-36)]) expect(stored).not.toContain(part);
  }

  test("is sent, rests encrypted, and is masked for a read key only", async () => {
    const { app, hook, handler } = await setUp({}, query);
    await signUp(app);
    await app.settled((await app.publish()).id);
    const tested = await app.api("POST", "/handlers/crm/test");
    expect(tested.body).toMatchObject({ ok: true, request: { url: handler.url } });
    expect((await hook.requests()).map(({ path }) => path)).toEqual(Array(3).fill(hook.path + query));
    await expectSealed(app, hook);
    const readers = [
      [{}, handler.url],
      [await keyOf(app, "manage"), handler.url],
      [await keyOf(app, "read"), maskedOf(hook)],
    ];
    for (const [options, url] of readers) {
      for (const path of ["", "/versions/1", "/handlers/crm"]) {
        const { body } = await app.api("GET", path, undefined, options);
        expect((body.handlers?.[0] ?? body).url).toBe(url);
      }
    }
  });

  test("is masked in a stored answer, like an escaped header value; a short value is not", async () => {
    const headers = { Authorization: "Bearer Qm9v/a2tl+ZXBlcjEyMw==", "X-Api-Version": "2" };
    const { app, hook } = await setUp({ headers }, query);
    await hook.reply({ body: `error 4012 ${hook.path}${query} ${CODE} Qm9v\\/a2tl\\u002BZXBlcjEyMw\\u003d&#x3D;` });
    const { attempts } = await app.settled((await app.publish()).id);
    expect(attempts[0].response_body).toBe("error 4012 /hook/[redacted]?code=[redacted] [redacted] [redacted]");
  });

  test("is never replaced by its mask", async () => {
    const { app, hook, handler } = await setUp({}, query);
    const { body: read } = await app.api("GET", "", undefined, await keyOf(app, "read"));
    expect((await app.api("PUT", "", read)).body).toMatchObject({ version: 1, handlers: [{ url: handler.url }] });
    const edited = await app.api("PATCH", "/handlers/crm", { url: `${maskedOf(hook)}&v=2` });
    expectRefusal(edited, 400, "InvalidConfig", "url: holds [redacted]");
    const copied = await app.api("PUT", "/handlers/copy", { url: maskedOf(hook), events: ["user_sync"] });
    expectRefusal(copied, 400, "InvalidConfig", "url: holds [redacted]");
  });

  test("tells two URLs apart, and comes back with a restore", async () => {
    const { app, handler } = await setUp({}, query);
    const second = await app.api("PUT", "/handlers/second", { ...handler, id: "second", url: `${handler.url}x` });
    expect(second.body.version).toBe(2);
    expectRefusal(await app.api("PATCH", "/handlers/second", { url: handler.url }), 400, "InvalidConfig", "merge");
    await app.api("PATCH", "/handlers/crm", { url: `${handler.url}y` });
    expect((await app.api("POST", "/versions/1/restore")).body.handlers).toMatchObject([{ url: handler.url }]);
  });

  test("reaches a Worker of release 1 whole, for a sign-in", async () => {
    const { app, handler } = await setUp({}, query);
    expect((await app.stub().call("planBefore", ["before_user_create"])).value.handlers[0].url).toBe(handler.url);
  });

  test("that release 1 stored is encrypted by the sweep, history included, and reads as before", async () => {
    const { app, hook, handler } = await setUp({}, query);
    const expected = (await app.api("GET", "")).body;
    await storeAsRelease1(app, handler.url, SECRET, 250);
    expect(await signUp(app)).toMatchObject({ ok: true });
    await app.stub().sweep();
    await app.stub().sweep();
    await expectSealed(app, hook);
    expect((await app.api("GET", "/versions/1")).body).toEqual(expected);
    expect((await app.api("PUT", "", expected)).body).toEqual({ ...expected, version: 250 });
    expect((await app.api("GET", "/versions?limit=1")).body.versions).toMatchObject([{ actor: null }]);
    expect(await signUp(app)).toMatchObject({ ok: true });
  });

  test("that release 1 stored is not encrypted with a wrong key, which is logged", async () => {
    const { app, hook, handler } = await setUp({ on_failure: "allow" }, query);
    await storeAsRelease1(app, handler.url);
    const { ENCRYPTION_KEY } = env;
    setEnv({ ENCRYPTION_KEY: OTHER_KEY });
    expectRefusal(await signUp(app), 503, "EncryptionUnavailable");
    expect(logged("encryption_key_wrong", app.id)).toMatchObject([{ level: "error", handler: "crm" }]);
    expect((await app.api("PATCH", "/handlers/crm", { ordered: true })).body.version).toBe(2);
    Object.assign(env, { ENCRYPTION_KEY });
    expect((await app.api("GET", "/handlers/crm")).body.url).toBe(handler.url);
    await expectSealed(app, hook);
  });

  test("survives a pause under a wrong key, and moves to a new key with its history", async () => {
    const { app, hook, handler } = await setUp({}, query);
    await app.api("PATCH", "/handlers/crm", { url: `${handler.url}x` });
    const old = env.ENCRYPTION_KEY;
    setEnv({ ENCRYPTION_KEY: OTHER_KEY, ENCRYPTION_KEY_PREVIOUS: undefined });
    expect((await app.api("PATCH", "/handlers/crm", { enabled: false })).body.url).toBe(maskedOf(hook));
    Object.assign(env, { ENCRYPTION_KEY_PREVIOUS: old });
    expect((await app.api("POST", "/reencrypt")).body).toMatchObject({ done: true, reencrypted: 1, unreadable: 0 });
    Object.assign(env, { ENCRYPTION_KEY_PREVIOUS: undefined });
    expect((await app.api("GET", "/handlers/crm")).body.url).toBe(`${handler.url}x`);
    expect((await app.api("GET", "/versions/1")).body.handlers[0].url).toBe(handler.url);
  });
});

// No event is sent here, so these URLs are never called.
describe("a key that moves a handler to another origin", () => {
  const crm = { id: "crm", url: "https://crm.example/a", events: ["user_sync"], headers: { "X-Key": "hidden" } };
  const refusedField = (answer) => expectRefusal(answer, 400, "InvalidConfig", "X-Key: must be given again").info.field;

  test("by its URL or a restore must give the header values again", async () => {
    const app = await createApp({ handlers: [crm], bindings: ["HANDLER_A"] });
    const key = await keyOf(app, "manage");
    const patch = (fields) => app.api("PATCH", "/handlers/crm", fields, key);
    for (const url of ["https://other.example/a", "https://crm.example:8443/a", "binding://HANDLER_A/a"]) {
      expect(refusedField(await patch({ url }))).toBe("headers.X-Key");
    }
    expect((await patch({ url: "https://CRM.example:443/b" })).status).toBe(200);
    expect((await patch({ url: "https://other.example/a", headers: crm.headers })).status).toBe(200);
    expect(refusedField(await app.api("POST", "/versions/1/restore", undefined, key))).toBe(
      "handlers[0].headers.X-Key",
    );
    expect((await app.api("POST", "/versions/1/restore")).status).toBe(200);
  });

  test("by adding to origins must too, but not by removing one", async () => {
    const app = await createApp({
      handlers: [{ ...crm, url: "/a" }],
      origins: ["https://a.example", "https://b.example"],
    });
    const key = await keyOf(app, "manage");
    const put = (...origins) => app.api("PUT", "", { ...app.config, origins }, key);
    refusedField(await put("https://a.example", "https://other.example"));
    expect((await put("https://b.example")).status).toBe(200);
  });
});

describe("who did what", () => {
  test("a version names its actor, and a key has a name and the hour of its last use", async () => {
    const { app, hook } = await setUp({ events: ["after_*"], disable_on_gone: true });
    const { body: key } = await app.api("POST", "/keys", { scopes: ["manage"], name: "CI" });
    expectRefusal(await app.api("POST", "/keys", { scopes: ["read"], name: "a\nb" }), 400, "InvalidInput", "one line");
    expect(key).toMatchObject({ name: "CI", last_used_at: null });
    await app.api("POST", "/handlers/crm/rotate-secret", {}, { token: key.key });
    const [{ last_used_at }] = (await app.api("GET", "/keys")).body.keys;
    expect(last_used_at).toMatch(/:00:00\.000Z$/);
    expect(Date.now() - Date.parse(last_used_at)).toBeLessThan(3_660_000);

    await hook.reply({ status: 410 });
    await app.settled((await app.publish()).id, ({ deliveries }) => deliveries[0].status === "paused");
    const { versions } = (await app.api("GET", "/versions")).body;
    expect(versions.map(({ actor }) => actor)).toEqual(["service", key.id, "admin"]);
  });
});
