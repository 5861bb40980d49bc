import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { importSecrets, signatureFailure } from "../../../src/supabase/signature.ts";
import { watchObjectAt } from "../../support/fault-points.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { allow } from "../../support/receiver.ts";
import { createApp } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { eventually } from "../../support/wait.ts";
import requests from "./requests.json";
import {
  AUTH_URL,
  activityOf,
  createSupabaseApp,
  expectAccepted,
  expectError,
  MAIL_TYPES,
  recorded,
  SECOND_SECRET,
  SECRET,
  sendHook,
  signedHeaders,
  withHandler,
} from "./support.ts";

const withSecret = (secret) => ({ sources: { supabase: { secret, auth_url: AUTH_URL } } });

describe("a signature", () => {
  it("that the real server made is accepted, also as one of two", async () => {
    const check = async (secret, { headers, body }) => {
      const keys = await importSecrets([secret.slice("v1,".length)]);
      return signatureFailure(
        keys,
        new Headers(headers),
        new TextEncoder().encode(body),
        headers["webhook-timestamp"] * 1000,
      );
    };
    for (const [name, request] of Object.entries(requests)) expect(await check(SECRET, request), name).toBeUndefined();
    expect(await check(SECOND_SECRET, requests["phone sign-up code"])).toBeUndefined();
    expect(await check(SECOND_SECRET, requests["sign-up"])).toBe("mismatch");
  });

  it("that is bad, missing or old gets the 401 of an unknown app, and nothing of the request is kept", async () => {
    const { app, hook } = await withHandler([...MAIL_TYPES, "before_user_create"], [allow()]);
    const unknown = { id: "no-such-app" };
    const expected = await sendHook(unknown, "sign-up");
    expect(expected.status).toBe(401);
    for (const name of ["sign-up", "recovery mail"]) {
      const good = signedHeaders(requests[name].body);
      const answers = [
        await sendHook(app, name, { secret: SECOND_SECRET }),
        await sendHook(app, name, { headers: {} }),
        await sendHook(app, name, { headers: { ...good, "webhook-signature": "v1," } }),
        await sendHook(app, name, { headers: { ...good, "webhook-id": "another" } }),
        await sendHook(app, `${requests[name].body} `, { headers: good }),
        await sendHook(app, name, { at: Date.now() - 310_000 }),
        await sendHook(app, name, { at: Date.now() + 310_000 }),
        await sendHook(await createApp({}), name),
        await sendHook({ id: "Not_An_Id!" }, name),
      ];
      for (const { status, text } of answers) expect([status, text]).toEqual([401, expected.text]);
    }
    expect([await hook.count(), await app.list()]).toEqual([0, []]);
    expect(await objectText(app)).not.toMatch(/kim@|203\.0\.113/);
    expect((await activityOf(app)).hooks.map(({ last_heard_at }) => last_heard_at)).toEqual([null, null, null, null]);
    expect(await objectText({ stub: () => env.APPS.getByName(unknown.id) })).toBe("[[],[]]");
  });

  it("may be by any of several secrets, and a replaced secret stops at once", async () => {
    const app = await createApp(withSecret(`${SECRET}|${SECOND_SECRET}`));
    for (const secret of [SECRET, SECOND_SECRET]) expectAccepted(await sendHook(app, "sign-up", { secret }));
    const invalid = recorded("token", ({ claims }) => Object.assign(claims, { padding: "x".repeat(300_000) }));
    for (const body of ["sign-up", "token", "recovery mail", "password attempt", invalid]) {
      await app.api("PUT", "", withSecret(SECRET));
      expectAccepted(await sendHook(app, "sign-up"));
      await app.api("PUT", "", withSecret(SECOND_SECRET));
      expect((await sendHook(app, body)).status).toBe(401);
    }
    expectAccepted(await sendHook(app, "sign-up", { secret: SECOND_SECRET }));
  });

  it("stops with its app, and does not pass for a new app of the same name", async () => {
    const app = await createSupabaseApp();
    expectAccepted(await sendHook(app, "sign-up"));
    await app.api("DELETE", "");
    await createApp(withSecret(SECOND_SECRET), app.id);
    expect((await sendHook(app, "sign-up")).status).toBe(401);
    expectAccepted(await sendHook(app, "sign-up", { secret: SECOND_SECRET }));
    await app.api("DELETE", "");
    expect((await sendHook(app, "sign-up", { secret: SECOND_SECRET })).status).toBe(401);
  });
});

describe("the activity", () => {
  it("has when each hook was last heard, its last error, and the last signature failure", async () => {
    const app = await createSupabaseApp();
    await sendHook(app, "sign-up");
    expectError(await sendHook(app, "recovery mail"), 422);
    expectError(await sendHook(app, "password attempt"), 422);
    await sendHook(app, "token", { at: Date.now() - 400_000 });
    const activity = await eventually(async () => {
      const read = await activityOf(app);
      return read.last_signature_failure && read;
    });
    const at = expect.stringMatching(/^\d{4}-/);
    const failure = (text) => ({ at, cause: expect.stringContaining(text) });
    expect(activity).toEqual({
      hooks: [
        { name: "before-user-created", last_heard_at: at, last_error: null },
        { name: "customize-access-token", last_heard_at: null, last_error: null },
        { name: "send-email", last_heard_at: at, last_error: failure("no handler takes PasswordResetRequested") },
        { name: "send-sms", last_heard_at: null, last_error: null },
      ],
      last_unknown_hook: failure('"password-verification"'),
      last_signature_failure: failure("clock"),
    });
  });

  it("costs a login no written row and no second call to the object, and is renewed after 5 minutes", async () => {
    const app = await createSupabaseApp();
    const heardAt = async () => (await activityOf(app)).hooks[1].last_heard_at;
    const tokenAndForgery = async () => {
      expect((await sendHook(app, "token")).body.claims).toBeDefined();
      expect((await sendHook(app, "token", { secret: SECOND_SECRET })).status).toBe(401);
    };
    await tokenAndForgery();
    await eventually(async () => (await activityOf(app)).last_signature_failure);
    const first = await heardAt();

    const writes = watchObjectAt("* *");
    const calls = [];
    intercept("call", ({ name, ...call }, proceed) => {
      if (call.app === app.id) calls.push(name);
      return proceed();
    });
    for (let login = 0; login < 3; login++) await sendHook(app, "token");
    expect(calls).toEqual(["planBefore", "planBefore", "planBefore"]);
    await advance(120_000);
    await tokenAndForgery();
    expect([await heardAt(), writes.statements(app)]).toEqual([first, 0]);

    await advance(200_000);
    await tokenAndForgery();
    await eventually(async () => (await heardAt()) > first);
  });
});
