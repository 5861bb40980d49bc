import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import page from "../../../docs/supabase.md?raw";
import { expectRefusal } from "../../support/expectations.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { api, createApp } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { setEnv } from "../../support/variables.ts";
import {
  AUTH_URL,
  createSupabaseApp,
  expectAccepted,
  expectError,
  recorded,
  SECOND_SECRET,
  SECRET,
  sendHook,
  sources,
} from "./support.ts";

const shown = { supabase: { secret: null, auth_url: AUTH_URL } };
const withSource = (fields) => ({ sources: { supabase: { ...sources.supabase, ...fields } } });

test("the secret is stored encrypted and reads back as null, which keeps it", async () => {
  const app = await createSupabaseApp();
  for (const path of ["", "/versions/1"]) expect((await app.api("GET", path)).body.sources).toEqual(shown);
  expect(app.config.sources).toEqual(shown);
  expect(await objectText(app)).not.toContain(SECRET.slice("v1,whsec_".length));

  for (const body of [
    app.config,
    { sources },
    withSource({ secret: undefined }),
    withSource({ secret: ` "${SECRET}"\n` }),
  ]) {
    expect((await app.api("POST", "/preview", body)).body).toEqual({ would_change: false });
    expect((await app.api("PUT", "", body)).body.version).toBe(1);
  }
  expect((await app.api("POST", "/preview", withSource({ secret: SECOND_SECRET }))).body.would_change).toBe(true);
  await app.api("PUT", "/handlers/crm", { url: "https://crm.example/hook", events: ["after_*"] });
  await app.api("POST", "/handlers/crm/rotate-secret", {});
  expect((await app.api("GET", "")).body).toMatchObject({ version: 3, sources: shown });
  expectAccepted(await sendHook(app, "sign-up"));
});

test("an app without a source has no such key, so programs for release 0.2.0 can write back what they read", async () => {
  for (const given of [undefined, {}, { supabase: null }]) {
    const app = await createApp({ sources: given });
    expect(app.config).not.toHaveProperty("sources");
    expect(await objectText(app)).not.toMatch(/sources/i);
  }
});

test("a restore keeps the present secret, and cannot bring back one that was removed", async () => {
  const app = await createSupabaseApp();
  await app.api("PUT", "", withSource({ secret: SECOND_SECRET, auth_url: "https://auth.shop.example" }));
  expect((await app.api("POST", "/versions/1/restore")).body.sources).toEqual(shown);
  expectAccepted(await sendHook(app, "sign-up", { secret: SECOND_SECRET }));

  expect((await app.api("PUT", "", { sources: {} })).body.warnings).toEqual([expect.stringContaining("now get 401")]);
  const restored = (await app.api("POST", "/versions/1/restore")).body;
  expect([restored.sources, restored.warnings]).toEqual([undefined, [expect.stringContaining("no longer stored")]]);
  expect((await sendHook(app, "sign-up", { secret: SECOND_SECRET })).status).toBe(401);
});

test("a write or a restored version without `sources` keeps the source and its secret, and says so", async () => {
  const app = await createApp({});
  await app.api("PUT", "", { sources });
  const kept = { sources: shown, warnings: [expect.stringContaining('To remove it, write "sources": {}')] };
  expect((await app.api("PUT", "", {})).body).toMatchObject({ ...kept, version: 2 });
  expect((await app.api("PUT", "", { retention_days: 40 })).body).toMatchObject({ ...kept, version: 3 });
  expect((await app.api("POST", "/versions/1/restore")).body).toMatchObject({ ...kept, retention_days: 30 });
  expectAccepted(await sendHook(app, "sign-up"));
});

test("a mistake is refused with its cause, and the secret is not repeated", async () => {
  const app = await createApp({});
  for (const [fields, said] of [
    [{ secret: null }, "none is stored"],
    [{ secret: "" }, "must not be empty"],
    [{ secret: "the-service-role-key" }, "must start with v1,whsec_"],
    [{ secret: "v1,whsec_c2hvcnQ=" }, "24 to 64 bytes"],
    [{ secret: `${SECRET}|` }, "secret 2 of 2 must not be empty"],
    [{ secret: `${SECRET},${SECOND_SECRET}` }, "base64"],
    [{ secret: Array(11).fill(SECRET).join("|") }, "at most 10"],
    [{ auth_url: undefined }, "is required"],
    [{ auth_url: "abcdefgh.supabase.co" }, "must be a URL"],
    [{ auth_url: "javascript:alert(1)" }, "must be a URL"],
    [{ auth_url: "https://<ref>.supabase.co/auth/v1" }, "must be a URL"],
    [{ auth_url: "https://abcdefgh.supabase.co" }, `must be ${AUTH_URL}`],
    [{ auth_url: `${AUTH_URL}?apikey=1` }, "query"],
    [{ url: AUTH_URL }, "is not a known key"],
  ]) {
    const path = `sources.supabase.${Object.keys(fields)}`;
    const { message } = expectRefusal(await app.api("PUT", "", withSource(fields)), 400, "InvalidConfig", path, said);
    expect(message).not.toMatch(/whsec_\w|service-role/);
  }
  expectRefusal(await app.api("PUT", "", { sources: { firebase: {} } }), 400, "InvalidConfig", "sources.firebase");
});

test("no source goes to an object of the previous release, which would store the secret in the clear", async () => {
  const calls = [];
  intercept("call", ({ name, app }, proceed) => {
    if (name === "knowsRelease3Config") throw new TypeError("operation is not a function");
    if (app === "on-release-2") calls.push(name);
    return proceed();
  });
  expectRefusal(await api("PUT", "/v1/apps/on-release-2", { sources }), 503, "TemporarilyUnavailable", "new release");
  expect(calls).toEqual([]);
});

test("the secret moves to a new encryption key, and can be given anew when its key is lost", async () => {
  const [moved, left] = [await createSupabaseApp(), await createSupabaseApp()];
  setEnv({ ENCRYPTION_KEY: btoa("n".repeat(32)), ENCRYPTION_KEY_PREVIOUS: env.ENCRYPTION_KEY });
  expect((await moved.api("POST", "/reencrypt")).body).toMatchObject({ done: true, reencrypted: 1, unreadable: 0 });
  env.ENCRYPTION_KEY_PREVIOUS = undefined;
  expectAccepted(await sendHook(moved, "sign-up"));
  expect((await moved.api("GET", "")).body.version).toBe(1);

  expect((await left.api("POST", "/reencrypt")).body).toMatchObject({ reencrypted: 0, unreadable: 1 });
  expect((await left.api("PUT", "", { sources })).body.version).toBe(2);
  expectAccepted(await sendHook(left, "sign-up"));
});

test("the configuration in the docs is accepted without a warning, and guards a sign-up", async () => {
  const [, document] = /```json\n(.*?)```/s.exec(page);
  const app = await createApp(
    document.replace(/\$\{SUPABASE_HOOK_SECRET\}/, SECRET).replace(/\$\{RESEND_API_KEY\}/, "re_key"),
  );
  expect(app.config.warnings).toBeUndefined();
  expectAccepted(await sendHook(app, "sign-up"));
  const throwaway = recorded("sign-up", ({ user }) => Object.assign(user, { email: "kim@mailinator.com" }));
  expect(expectError(await sendHook(app, throwaway), 403)).toBe("Please use a permanent email address.");
  expect((await app.api("GET", "/stats")).body.warnings).toEqual([]);
});
