import { admin, twoFactor } from "better-auth/plugins";
import { sveltekitCookies } from "better-auth/svelte-kit";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";
import { newEmail, OAUTH_TOKENS, PASSWORD, payloadOf, typesOf } from "../support/site.ts";

const NEW_PASSWORD = "a new long password";

async function deliveredMail(site, type) {
  return eventually(async () =>
    payloadOf(
      (await site.sink.requests()).map(({ json }) => json),
      type,
    ),
  );
}

export function access(openSite) {
  describe("sessions", () => {
    test("a login and a logout are asked about and reported", async () => {
      const site = await openSite();
      const { id, email } = await site.signUp();
      const laptop = site.browser();
      const login = await laptop.visit(
        "/sign-in/email",
        { email, password: PASSWORD },
        { "user-agent": "Lynx", "x-request-id": "r-1" },
      );
      const session = { id: (await laptop.session()).session.id, user_agent: "Lynx" };
      const logout = await laptop.visit("/sign-out", {});

      const opened = { reason: "login", user: { id }, identity: { id }, session };
      expect(login.asked).toMatchObject([{ type: "before_session_create", payload: opened }]);
      expect(login.events).toMatchObject([
        { type: "after_session_create", payload: opened },
        { type: "IdentityAuthenticated", payload: { identity_id: id } },
        { type: "user_sync" },
      ]);
      expect(login.context.request_id).toBe("r-1");
      const closed = { reason: "logout", user: { id }, session };
      expect(logout.asked).toMatchObject([{ type: "before_session_delete", payload: closed }]);
      expect(logout.events).toMatchObject([{ type: "after_session_delete", payload: closed }, { type: "user_sync" }]);
      expect(logout.context.user_id).toBe(id);
      expect(await site.rows("session", "id", session.id)).toEqual([]);
    });

    test("a wrong password raises nothing, and a denied login opens no session", async () => {
      const site = await openSite();
      const { email } = await site.signUp();
      const laptop = site.browser();
      await site.gate.reply(deny("Outside office hours."));

      expect(await laptop.signIn(email, "not the password")).toMatchObject({ status: 401, asked: [], events: [] });
      expect(await laptop.signIn(email)).toMatchObject({
        status: 403,
        body: { message: "Outside office hours." },
        events: [],
      });
      expect(await laptop.session()).toBeNull();
    });

    test("a denied logout is a 403 that keeps the session and its cookie", async () => {
      const site = await openSite();
      const person = await site.signUp();
      await site.gate.reply(deny("Close the till first."));

      expect(await person.visit("/sign-out", {})).toMatchObject({
        status: 403,
        body: { message: "Close the till first." },
        events: [],
      });
      expect((await person.session()).user.id).toBe(person.id);
    });

    test("with a cookie plugin last, better-auth does not warn, and a denied logout clears no cookie", async () => {
      const jar = new Map();
      const cookies = sveltekitCookies(() => ({ cookies: { set: (name, value) => jar.set(name, value) } }));
      const site = await openSite({ configure: () => ({ plugins: [admin(), cookies] }) });
      const headers = { cookie: (await site.signUp()).cookie() };
      await site.gate.reply(deny("Close the till first."), allow());

      await expect(site.auth.api.signOut({ headers })).rejects.toThrow("Close the till first.");
      expect([...jar]).toEqual([]);
      await site.auth.api.signOut({ headers });
      expect(jar.get("__Secure-better-auth.session_token")).toBe("");
      expect(site.log.join()).not.toContain("placed last");
    });

    test("no handler can hold up a revocation, and each session is reported", async () => {
      const site = await openSite();
      const person = await site.signUp();
      const tokens = [];
      for (let count = 0; count < 3; count++) tokens.push((await site.browser().signIn(person.email)).body.token);
      const ids = (await site.rows("session", "userId", person.id)).map(({ id }) => id);
      await site.gate.reply(deny("Stay."));

      const ended = [];
      for (const [path, count] of [
        ["/revoke-session", 1],
        ["/revoke-other-sessions", 2],
        ["/revoke-sessions", 1],
      ]) {
        const { status, asked, events } = await person.visit(path, { token: tokens[0] });
        expect({ status, asked }).toEqual({ status: 200, asked: [] });
        expect(typesOf(events)).toEqual([...Array(count).fill("after_session_delete"), "user_sync"]);
        ended.push(...events.slice(0, -1).map(({ payload }) => payload.session.id));
      }
      expect(ended.sort()).toEqual(ids.sort());
    });

    test("an expired session is reported when better-auth finds it", async () => {
      const site = await openSite();
      const person = await site.signUp();
      await site.update("session", (await person.session()).session.id, "expiresAt = '2020-01-01 00:00:00'");
      const { body, asked, events } = await person.visit("/get-session");
      expect([body, asked, typesOf(events)]).toEqual([null, [], ["after_session_delete", "user_sync"]]);
    });

    test("a first step that still needs a second factor is no login", async () => {
      const site = await openSite({ configure: () => ({ plugins: [twoFactor({ skipVerificationOnEnable: true })] }) });
      const person = await site.signUp();
      const { backupCodes } = (await person.visit("/two-factor/enable", { password: PASSWORD })).body;
      const laptop = site.browser();

      expect(await laptop.signIn(person.email)).toMatchObject({ body: { twoFactorRedirect: true }, events: [] });
      const { events } = await laptop.visit("/two-factor/verify-backup-code", { code: backupCodes[0] });
      expect(typesOf(events)).toEqual(["after_session_create", "IdentityAuthenticated", "user_sync"]);
    });

    test("an impersonation names the administrator, and authenticates no identity", async () => {
      const site = await openSite({
        configure: () => ({ plugins: [admin({ defaultRole: "admin", allowImpersonatingAdmins: true })] }),
      });
      const [boss, person] = [await site.signUp(), await site.signUp()];
      expect((await boss.visit("/admin/impersonate-user", { userId: person.id })).events).toMatchObject([
        { type: "after_session_create", payload: { user: { id: person.id }, session: { impersonated_by: boss.id } } },
        { type: "user_sync" },
      ]);
    });

    test("overlapping requests each report their own user, in one call", async () => {
      const site = await openSite();
      const emails = Array.from({ length: 5 }, newEmail);
      await Promise.all(
        emails.map((email) => site.browser().request("/sign-up/email", { email, password: PASSWORD, name: "" })),
      );

      const calls = site.calls.filter(({ method }) => method === "after");
      const users = calls.map(({ events }) => [...new Set(events.flatMap(({ payload }) => payload.user?.email ?? []))]);
      expect(users.sort()).toEqual(emails.sort().map((email) => [email]));
    });
  });

  describe("passwords", () => {
    test("a change can be denied, and is reported when allowed", async () => {
      const site = await openSite();
      const person = await site.signUp();
      const change = () => person.visit("/change-password", { currentPassword: PASSWORD, newPassword: NEW_PASSWORD });
      await site.gate.reply(deny("Once a day."), allow());

      expect(await change()).toMatchObject({ status: 403, body: { message: "Once a day." }, events: [] });
      const payload = { reason: "change-password", user: { id: person.id } };
      expect(await change()).toMatchObject({
        status: 200,
        asked: [{ type: "before_password_update", payload }],
        events: [{ type: "after_password_update", payload }, { type: "user_sync" }],
      });
      expect((await site.browser().signIn(person.email, NEW_PASSWORD)).status).toBe(200);
    });

    test("a reset works with the token that the handler was sent", async () => {
      const site = await openSite({ configure: () => ({ emailAndPassword: { revokeSessionsOnPasswordReset: true } }) });
      const { id, email } = await site.signUp();
      const laptop = site.browser();
      expect((await laptop.visit("/request-password-reset", { email: newEmail() })).events).toEqual([]);
      await laptop.visit("/request-password-reset", { email, redirectTo: "/reset?step=2" });

      const mail = await deliveredMail(site, "PasswordResetRequested");
      expect(mail).toEqual({
        identity_id: id,
        email,
        callback_url: "/reset?step=2",
        reset_token: expect.any(String),
        reset_url: expect.stringContaining(`/reset-password/${mail.reset_token}?`),
      });
      const payload = { reason: "reset-password", user: { id } };
      expect(
        await laptop.visit("/reset-password", { token: mail.reset_token, newPassword: NEW_PASSWORD }),
      ).toMatchObject({
        status: 200,
        asked: [{ type: "before_password_update", payload }],
        events: [{ type: "after_session_delete" }, { type: "after_password_update", payload }, { type: "user_sync" }],
      });
      expect((await laptop.signIn(email, NEW_PASSWORD)).status).toBe(200);
    });

    test("a first password, and its removal, are password updates", async () => {
      const site = await openSite();
      const person = site.browser();
      await person.throughProvider("/sign-in/social", newEmail());
      const headers = { cookie: person.cookie() };
      const set = await site.watch(() => site.auth.api.setPassword({ headers, body: { newPassword: PASSWORD } }));
      const account = (await person.request("/list-accounts")).body.find(
        ({ providerId }) => providerId === "credential",
      );
      const removed = await person.visit("/unlink-account", { accountId: account.id });

      for (const { asked, events } of [set, removed]) {
        expect(asked).toMatchObject([{ type: "before_password_update", payload: { reason: "change-password" } }]);
        expect(typesOf(events)).toEqual(["after_password_update", "user_sync"]);
      }
      expect(removed.events[0].payload.is_removed).toBe(true);
    });
  });

  describe("mails", () => {
    test("the token of a verification mail verifies the address", async () => {
      const configure = ({ sendVerificationEmail }) => ({
        emailAndPassword: { requireEmailVerification: true },
        emailVerification: { sendVerificationEmail },
      });
      const site = await openSite({ configure });
      const person = await site.signUp();
      const { id, email } = person;
      expect(typesOf(person.signUp.events).slice(-2)).toEqual(["EmailVerificationRequested", "user_sync"]);

      const mail = await deliveredMail(site, "EmailVerificationRequested");
      expect(mail).toEqual({
        identity_id: id,
        email,
        callback_url: "/",
        verification_token: expect.any(String),
        verification_url: expect.stringContaining(`token=${mail.verification_token}`),
      });
      const payload = {
        reason: "verification",
        user: { is_verified: false },
        is_verified: true,
        verify_info: { [email]: true },
      };
      expect(await person.visit(`/verify-email?token=${mail.verification_token}`)).toMatchObject({
        asked: [{ type: "before_user_update", payload }],
        events: [
          { type: "after_user_update", payload },
          { type: "EmailVerified", payload: { identity_id: id, email_factor_id: email } },
          { type: "user_sync", payload: { user: { is_verified: true } } },
        ],
      });
    });

    test("a verified user's new address gets the mail, and is reported once its link is opened", async () => {
      const configure = ({ sendVerificationEmail }) => ({
        user: { changeEmail: { enabled: true } },
        emailVerification: { sendVerificationEmail },
      });
      const site = await openSite({ configure });
      const [person, email] = [site.browser(), newEmail()];
      await person.throughProvider("/sign-in/social", newEmail());
      const requested = (await person.visit("/change-email", { newEmail: email })).events;
      expect(requested).toMatchObject([{ type: "EmailVerificationRequested", payload: { email } }]);

      const { events } = await person.visit(`/verify-email?token=${requested[0].payload.verification_token}`);
      expect(typesOf(events).slice(0, 2)).toEqual(["after_identity_update", "after_user_update"]);
      expect(payloadOf(events, "EmailVerified").email_factor_id).toBe(email);
    });

    test("a magic link signs a new user up, and names a known one", async () => {
      const site = await openSite();
      const [person, email] = [site.browser(), newEmail()];
      await person.visit("/sign-in/magic-link", { email });
      const mail = await deliveredMail(site, "MagicLinkRequested");
      expect(mail).toMatchObject({ identity_id: email, email_factor_id: email, email });
      expect(mail.magic_link_url).toContain(mail.magic_link_token);

      const { events } = await person.visit(mail.magic_link_url);
      const { id } = (await person.session()).user;
      expect(payloadOf(events, "after_session_create")).toMatchObject({
        reason: "signup",
        user: { id, is_verified: true },
      });
      const again = await person.visit("/sign-in/magic-link", { email: email.toUpperCase() });
      expect(again.events).toMatchObject([{ payload: { identity_id: id, email } }]);
    });
  });

  describe("OAuth", () => {
    test("a sign-up shows the provider to handlers, and a later login raises only a session", async () => {
      const site = await openSite();
      const email = newEmail();
      const signUp = await site.browser().throughProvider("/sign-in/social", email);
      const [account] = await site.rows("account", "accountId", `forge-${email}`);
      const identity = { id: account.id, type: "oauth", provider_id: "forge", provider_user_id: `forge-${email}` };

      expect(typesOf(signUp.asked)).toEqual(["before_user_create", "before_session_create"]);
      expect(signUp.asked[0].payload.identities[1]).toEqual({ ...identity, provider_user_id: null });
      expect(payloadOf(signUp.events, "after_user_create").identities).toMatchObject([{ type: "email" }, identity]);
      expect((await site.browser().throughProvider("/sign-in/social", email)).events).toMatchObject([
        { type: "after_session_create", payload: { reason: "login", identity } },
        { type: "IdentityAuthenticated", payload: { identity_id: account.id } },
        { type: "user_sync" },
      ]);
    });

    test("a denied sign-up is redirected to the error page with the reason", async () => {
      const site = await openSite();
      const email = newEmail();
      await site.gate.reply(deny("Staff only."));
      const { location, events } = await site.browser().throughProvider("/sign-in/social", email);

      expect(Object.fromEntries(location.searchParams)).toEqual({
        error: "WEBHOOK_DISALLOWED",
        error_description: "Staff only.",
      });
      expect([events, await site.rows("user", "email", email)]).toEqual([[], []]);
    });

    test("linking and unlinking an account can be denied, and are reported when allowed", async () => {
      const site = await openSite();
      const person = await site.signUp();
      const link = () => person.throughProvider("/link-social", person.email);
      await site.gate.reply(deny("Not that provider."), allow(), deny("Keep it."), allow());

      const denied = await link();
      expect([denied.status, denied.location.searchParams.get("error_description"), denied.events]).toEqual([
        302,
        "Not that provider.",
        [],
      ]);
      const linked = await link();
      const [{ id }] = await site.rows("account", "accountId", `forge-${person.email}`);
      const payload = { user: { id: person.id }, identity: { id, provider_id: "forge" } };
      expect(linked).toMatchObject({
        asked: [{ type: "before_identity_create", payload }],
        events: [{ type: "after_identity_create", payload }, { type: "IdentityCreated" }, { type: "user_sync" }],
      });
      const unlink = () => person.visit("/unlink-account", { accountId: id });
      expect(await unlink()).toMatchObject({ status: 403, body: { message: "Keep it." }, events: [] });
      expect(await unlink()).toMatchObject({
        asked: [{ type: "before_identity_delete", payload }],
        events: [{ type: "after_identity_delete", payload }, { type: "user_sync" }],
      });
    });
  });

  test("no password, hash, token or unlisted field is in any call, and a mail's token only in its secret fields", async () => {
    const optional = { type: "string", required: false };
    const site = await openSite({
      configure: () => ({ user: { additionalFields: { team: optional, pin: optional } } }),
      pluginOptions: () => ({ userFields: ["team"] }),
    });
    const person = await site.signUp({ team: "blue", pin: "pin-of-the-user" });
    const secrets = [PASSWORD, NEW_PASSWORD, "pin-of-the-user", ...Object.values(OAUTH_TOKENS)];
    const collect = async () => {
      secrets.push(...(await site.rows("account", "userId", person.id)).flatMap(({ password }) => password ?? []));
      secrets.push(...(await site.rows("session", "userId", person.id)).map(({ token }) => token));
    };
    await person.throughProvider("/link-social", person.email);
    await site.browser().throughProvider("/sign-in/social", person.email);
    const update = await person.visit("/update-user", { team: "red", pin: "pin-of-the-user-2" });
    await collect();
    await person.visit("/change-password", {
      currentPassword: PASSWORD,
      newPassword: NEW_PASSWORD,
      revokeOtherSessions: true,
    });
    await collect();
    const { events } = await person.visit("/request-password-reset", { email: person.email });
    const token = events[0].payload.reset_token;
    await person.visit(`/reset-password?token=${token}`, { newPassword: PASSWORD });
    await collect();
    await person.visit("/sign-out", {});

    expect(update.events[0].payload.profile).toEqual({ team: "red" });
    expect(new Set(secrets).size).toBe(11);
    const sent = JSON.stringify(site.calls);
    expect(secrets.filter((secret) => sent.includes(secret))).toEqual([]);
    const withoutSecretFields = (key, value) => (["reset_token", "reset_url"].includes(key) ? undefined : value);
    expect(JSON.stringify(site.calls, withoutSecretFields)).not.toContain(token);
  });
}
