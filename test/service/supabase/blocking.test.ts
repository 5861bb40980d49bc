/** Sign-ups, tokens and changes of address. Supabase reads almost any 200 as a yes, so each no is checked for its exact shape. */

import { describe, expect, it } from "vitest";
import { refused } from "../../../src/supabase/answers.ts";
import { logged, logText } from "../../support/logs.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { allow, deny, receiver } from "../../support/receiver.ts";
import { setEnv } from "../../support/variables.ts";
import { eventually } from "../../support/wait.ts";
import { createSupabaseApp, expectAccepted, expectError, recorded, sendHook, withHandler } from "./support.ts";

const SIGN_UP = ["before_user_create"];
const TOKEN = ["before_token_create"];
const { claims } = recorded("token");
const firstDecision = (app) => eventually(async () => (await app.api("GET", "/decisions")).body.decisions[0]);

describe("a sign-up", () => {
  it("reaches handlers as before_user_create, by email address, phone number, OAuth or anonymously", async () => {
    const { app, hook } = await withHandler(SIGN_UP, [allow()]);
    for (const name of ["sign-up", "phone sign-up", "OAuth sign-up", "anonymous sign-up"]) {
      expectAccepted(await sendHook(app, name));
    }
    const [email, phone, oauth, anonymous] = (await hook.requests()).map(({ json }) => json);
    const { user, metadata } = recorded("sign-up");
    expect(email.context).toMatchObject({ ip_address: "203.0.113.9", request_id: metadata.uuid, user_id: null });
    expect(email.payload).toEqual({
      user: {
        id: user.id,
        email: "kim@shop.example",
        is_anonymous: false,
        is_verified: false,
        is_disabled: false,
        verify_info: { "kim@shop.example": false },
        metadata: { name: "Kim" },
        app_metadata: { provider: "email", providers: ["email"] },
      },
      identities: [
        { id: user.id, type: "email", login_id_key: "email", login_id: user.email, claims: { email: user.email } },
      ],
    });
    expect(phone.payload).toMatchObject({ user: { phone_number: "+12025550104" }, identities: [{ type: "phone" }] });
    expect(oauth.payload).toMatchObject({
      user: { id: "pending", email: "ravi@shop.example" },
      identities: [{ type: "oauth", provider_id: "keycloak" }],
    });
    expect(anonymous.payload).toMatchObject({ user: { is_anonymous: true }, identities: [] });
  });

  it.for(["authgear", "skygear"])(
    "is denied with the handler's reason, in the %s error format",
    async (error_format) => {
      const { app } = await withHandler(SIGN_UP, [deny("We open again in May.")], { error_format });
      expect(expectError(await sendHook(app, "sign-up"), 403)).toBe("We open again in May.");
      expect(await firstDecision(app)).toMatchObject({
        outcome: "denied",
        email: "kim@shop.example",
        ip_address: "203.0.113.9",
      });
    },
  );

  it("is still refused when the reason is blank or huge", async () => {
    const { app } = await withHandler(SIGN_UP, [deny(" "), deny("\n".repeat(3000) + "x".repeat(210_000))]);
    // The chain takes a denial without a reason for a failed answer.
    expectError(await sendHook(app, "sign-up"), 503);
    expect(expectError(await sendHook(app, "sign-up"), 403)).toBe("x".repeat(2000));
    const { answer } = refused({ status: 403, error: { info: { reasons: [{ reason: "" }] } } });
    expect(answer).toEqual({ error: { http_code: 403, message: "This request is not allowed." } });
  });

  it("fails when a handler fails, and only the log names the handler", async () => {
    const { app } = await withHandler(SIGN_UP, [{ status: 500 }, { body: "OK" }, { drop: true }]);
    for (let call = 0; call < 3; call++) expectError(await sendHook(app, "sign-up"), 503);
    const [line] = logged("supabase_hook_failed", app.id);
    expect(line).toMatchObject({ hook: "before-user-created", cause: expect.stringContaining('"gatekeeper"') });
    expect(logText()).not.toContain("kim@");
  });

  it("fails when a handler changes the user, and goes on when it gives a field back unchanged", async () => {
    const changes = [{ is_disabled: true }, { metadata: { name: "Kim", plan: "pro" } }, { is_verified: true }];
    const replies = [...changes, { is_disabled: false, metadata: { name: "Kim" } }].map(allow);
    const { app } = await withHandler(SIGN_UP, replies, { handler: { on_failure: "allow" } });
    for (const _ of changes) expectError(await sendHook(app, "sign-up"), 503);
    expect(logged("supabase_hook_failed", app.id)[0].cause).toContain("changed is_disabled");
    expectAccepted(await sendHook(app, "sign-up"));
    expect(await firstDecision(app)).toMatchObject({
      outcome: "failed",
      steps: [{ handler: "gatekeeper", outcome: "failed", error: expect.stringContaining("Supabase cannot apply") }],
    });
  });

  it("goes on when a handler in monitor mode changes the user, whose step says that it would fail", async () => {
    const { app } = await withHandler(SIGN_UP, [allow({ is_disabled: true })], { handler: { mode: "monitor" } });
    expectAccepted(await sendHook(app, "sign-up"));
    expect(await firstDecision(app)).toMatchObject({ outcome: "allowed", steps: [{ outcome: "failed" }] });
  });

  it("fails for metadata that cannot be sent, and keeps its keys out of the log", async () => {
    const app = await createSupabaseApp();
    for (const value of ["1e999", `${"[".repeat(200)}${"]".repeat(200)}`]) {
      const body = recorded("sign-up", ({ user }) => Object.assign(user, { user_metadata: { "jo@x.example": "?" } }));
      expectError(await sendHook(app, JSON.stringify(body).replace('"?"', value)), 503);
    }
    expect(logged("supabase_hook_failed", app.id).map(({ cause }) => cause)).toEqual([
      "The user's metadata has a value that cannot be sent.",
      "The user's metadata is nested too deeply.",
    ]);
  });

  it("fails before Supabase gives up when a handler or the object hangs, whatever the app's timeouts are", async () => {
    const { app, hook } = await withHandler(SIGN_UP, [{ hang: true }], {
      handler: { on_failure: "allow" },
      before: { timeout_seconds: 10, total_timeout_seconds: 60 },
    });
    const stuck = await createSupabaseApp();
    const { promise: released, resolve: release } = Promise.withResolvers();
    intercept("call", async (call, proceed) => {
      if (call.app === stuck.id) await released;
      return proceed();
    });
    const answers = await Promise.all([sendHook(app, "sign-up"), sendHook(stuck, "sign-up")]);
    release();
    await hook.release();
    for (const answer of answers) expectError(answer, 503);
    // The app's own timeouts would have skipped the handler after 10 s, and allowed the sign-up.
    expect(await firstDecision(app)).toMatchObject({
      outcome: "failed",
      steps: [{ error: "the total timeout ran out" }],
    });
  });

  it.for(["planSource", "planBefore"])(
    "fails when the object's %s fails, as on the previous release",
    async (failing) => {
      const app = await createSupabaseApp();
      intercept("call", ({ name }, proceed) => {
        if (name === failing) throw new TypeError("injected: operation is not a function");
        return proceed();
      });
      for (const name of ["sign-up", "token"])
        expect(expectError(await sendHook(app, name), 503)).not.toContain("injected");
    },
  );

  it("fails when the encryption key is lost", async () => {
    const app = await createSupabaseApp();
    setEnv({ ENCRYPTION_KEY: btoa("n".repeat(32)) });
    expectError(await sendHook(app, "sign-up"), 503);
  });
});

describe("a token", () => {
  it("gets all its claims back when there is no handler", async () => {
    expect((await sendHook(await createSupabaseApp(), "token")).body).toEqual({ claims });
  });

  it("gets the claims that handlers add", async () => {
    const { app, hook } = await withHandler(TOKEN, [allow({ claims: { ...claims, plan: "pro" } }), allow()]);
    expect((await sendHook(app, "token")).body).toEqual({ claims: { ...claims, plan: "pro" } });
    expect((await sendHook(app, "token refresh")).body).toEqual({ claims: recorded("token refresh").claims });
    expect((await hook.requests()).map(({ json }) => json.payload)).toMatchObject([
      { user: { id: claims.sub, email: claims.email }, session: { id: claims.session_id }, claims, method: "password" },
      { method: "token_refresh" },
    ]);
  });

  it("is not issued on a denial, or with claims that would not arrive as the handler gave them", async () => {
    const rounded = JSON.stringify(allow({ claims: { ...claims, org: 0 } }).json).replace(
      '"org":0',
      '"org":9007199254740993',
    );
    const { app } = await withHandler(TOKEN, [
      deny("Your trial has ended."),
      allow({ claims: { ...claims, role: "service_role" } }),
      allow({ claims: { ...claims, padding: "x".repeat(205_000) } }),
      { body: rounded },
    ]);
    expect(expectError(await sendHook(app, "token"), 403)).toBe("Your trial has ended.");
    for (let call = 0; call < 3; call++) expectError(await sendHook(app, "token"), 503);
    const causes = logged("supabase_hook_failed", app.id).map(({ cause }) => cause);
    expect(causes).toEqual(["changed a field", "200 KiB", "round"].map((text) => expect.stringContaining(text)));
  });
});

describe("a change of address", () => {
  it("is put to the handlers of identities, and a denial sends no mail", async () => {
    const [gate, mail] = await Promise.all([receiver(deny("Ask support.")), receiver()]);
    const app = await createSupabaseApp({
      handlers: [
        { id: "gate", url: gate.url, events: ["before_identity_*"] },
        { id: "mail", url: mail.url, events: ["EmailVerificationRequested"] },
      ],
    });
    for (const name of ["email change, two mails", "first email address"]) {
      expect(expectError(await sendHook(app, name), 403)).toBe("Ask support.");
    }
    const identity = (email) => ({ claims: { email } });
    expect((await gate.requests()).map(({ json }) => json)).toMatchObject([
      {
        type: "before_identity_update",
        payload: { old_identity: identity("kim@shop.example"), new_identity: identity("kim@new.example") },
      },
      { type: "before_identity_create", payload: { identity: identity("guest@shop.example") } },
    ]);
    expect(await app.list()).toEqual([]);
  });
});

describe("rules", () => {
  const staff = { id: "staff", unless: { email: ["@shop.example"] }, message: "Staff only." };

  it("judge a sign-up by its email address and IP address", async () => {
    const app = await createSupabaseApp({ rules: [staff, { id: "net", if: { ip: ["198.51.100.0/24"] } }] });
    for (const name of ["sign-up", "OAuth sign-up"]) {
      expectAccepted(await sendHook(app, name));
      const outsider = recorded(name, ({ user }) => Object.assign(user, { email: "kim@other.example" }));
      expect(expectError(await sendHook(app, outsider), 403)).toBe("Staff only.");
    }
    for (const name of ["phone sign-up", "anonymous sign-up"]) expectError(await sendHook(app, name), 403);
    const blocked = recorded("sign-up", ({ metadata }) => Object.assign(metadata, { ip_address: "198.51.100.7" }));
    expectError(await sendHook(app, blocked), 403);
  });

  it("judge a change of address by the new address, and no other mail", async () => {
    const { app } = await withHandler(["EmailVerificationRequested", "PasswordResetRequested"], [], { rules: [staff] });
    const guest = recorded("first email address", ({ user }) =>
      Object.assign(user, { new_email: "guest@other.example" }),
    );
    for (const body of ["email change, two mails", "email change, one mail", guest]) {
      expect(expectError(await sendHook(app, body), 403)).toBe("Staff only.");
    }
    expect(await app.list()).toEqual([]);
    expectAccepted(await sendHook(app, "first email address"));
    const reset = recorded("recovery mail", ({ user }) => Object.assign(user, { email: "kim@other.example" }));
    expectAccepted(await sendHook(app, reset));
  });

  it("judge a token when they name its type", async () => {
    const app = await createSupabaseApp({ rules: [{ id: "left", on: TOKEN, if: { email: [claims.email] } }] });
    expectError(await sendHook(app, "token refresh"), 403);
  });
});

it("a hook that is unknown or not understood is an error that says so", async () => {
  const app = await createSupabaseApp();
  const named = (name) => recorded("sign-up", ({ metadata }) => Object.assign(metadata, { name }));
  for (const [body, said] of [
    ["password attempt", '"password-verification" is not supported'],
    [named("after-user-created"), '"after-user-created" is not supported'],
    [named("constructor"), '"constructor" is not supported'],
    [named("send-email"), "email_data: is required"],
    [{ user: recorded("sign-up").user }, "2.187.0"],
    [
      recorded("sign-up mail", ({ email_data }) => Object.assign(email_data, { email_action_type: "later" })),
      '"later"',
    ],
    [recorded("recovery mail", ({ email_data }) => Object.assign(email_data, { token_hash: "" })), "token_hash"],
    ["{", "not valid JSON"],
    ["null", "metadata"],
  ]) {
    expect(expectError(await sendHook(app, body), 422)).toContain(said);
  }
  // After a 4xx, Supabase's client would sign the user out.
  expectError(
    await sendHook(
      app,
      recorded("token", (token) => delete token.claims),
    ),
    503,
  );
});
