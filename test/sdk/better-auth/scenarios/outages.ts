import { admin, emailOTP, multiSession, twoFactor } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";
import { totpCode } from "../support/factors.ts";
import { clientLog } from "../support/logs.ts";
import { newEmail, on, PASSWORD, payloadOf, typesOf } from "../support/site.ts";

const CHANGE = { currentPassword: PASSWORD, newPassword: "a new long password", revokeOtherSessions: true };
export const FAILURES = [
  ["the service is down", (site) => site.down.add("before")],
  ["a handler fails", (site) => site.gate.reply({ status: 500 })],
];

export function outages(openSite) {
  describe("a replaced session is no login", () => {
    const open = (options) =>
      openSite({
        configure: ({ sendOTP }) => ({ plugins: [twoFactor({ otpOptions: { sendOTP }, ...options })] }),
        pluginOptions: () => ({ include: "all" }),
      });
    const only = (type, factor) => ({
      status: 200,
      asked: [],
      events: [{ type, payload: { factor: { type: factor } } }, { type: "user_sync" }],
    });

    test.each([...FAILURES, ["a handler denies all", (site) => site.gate.reply(deny("No."))]])(
      "2FA is switched on and off whole while %s",
      async (_, breakIt) => {
        const site = await open();
        const person = await site.signUp();
        await breakIt(site);
        const enable = await person.visit("/two-factor/enable", { password: PASSWORD });
        expect(enable).toMatchObject({ status: 200, events: [] });

        const code = totpCode(enable.body.totpURI);
        expect(await person.visit("/two-factor/verify-totp", { code })).toMatchObject(
          only("after_factor_create", "totp"),
        );
        expect(await site.rows("twoFactor", "userId", person.id)).toMatchObject([{ verified: true }]);
        expect((await person.session()).user.twoFactorEnabled).toBe(true);
        expect(await person.visit("/two-factor/disable", { password: PASSWORD })).toMatchObject(
          only("after_factor_delete", "totp"),
        );
        expect((await person.session()).user.twoFactorEnabled).toBe(false);
      },
    );

    test("each other way to enrol reports its factor once", async () => {
      const site = await open({ skipVerificationOnEnable: true });
      const person = await site.signUp();
      const change = (path, method) => person.visit(`/two-factor/${path}`, { password: PASSWORD, method });
      expect(await change("enable")).toMatchObject(only("after_factor_create", "totp"));
      await change("disable");
      expect(await change("enable", "otp")).toMatchObject(only("after_factor_create", "otp"));
      expect(await change("disable")).toMatchObject(only("after_factor_delete", "otp"));
      expect(await change("disable")).toMatchObject({ status: 200, events: [] });

      const code = (await person.visit("/two-factor/send-otp", {})).events[0].payload.one_time_code;
      expect(await person.visit("/two-factor/verify-otp", { code })).toMatchObject(only("after_factor_create", "otp"));
      expect(await change("enable")).toMatchObject(only("after_factor_create", "totp"));
    });

    test("a password change reports only the other sessions that it revokes", async () => {
      const site = await openSite();
      const person = await site.signUp();
      const { session } = payloadOf((await site.browser().signIn(person.email)).events, "after_session_create");
      await site.gate.reply(on("before_session_create", deny("No logins.")), allow());

      expect(await person.visit("/change-password", CHANGE)).toMatchObject({
        status: 200,
        asked: [{ type: "before_password_update" }],
        events: [
          { type: "after_session_delete", payload: { cause: "password_changed", session: { id: session.id } } },
          { type: "after_password_update" },
          { type: "user_sync" },
        ],
      });
      expect((await person.session()).user.id).toBe(person.id);
    });
  });

  describe("a refusal leaves nothing half done", () => {
    test("in a password change, the sessions stay, and in a reset the token too", async () => {
      const site = await openSite({ configure: () => ({ emailAndPassword: { revokeSessionsOnPasswordReset: true } }) });
      const person = await site.signUp();
      const token = (await person.visit("/request-password-reset", { email: person.email })).events[0].payload
        .reset_token;
      const reset = () => site.browser().visit("/reset-password", { token, newPassword: CHANGE.newPassword });
      site.down.add("before");

      expect(await person.visit("/change-password", CHANGE)).toMatchObject({ status: 503, events: [] });
      expect(await reset()).toMatchObject({ status: 503, events: [] });
      expect((await person.session()).user.id).toBe(person.id);
      site.down.clear();
      expect(await reset()).toMatchObject({ status: 200, asked: [{ type: "before_password_update" }] });
    });

    test("a magic link in an outage leaves an unverified user the password that it would have replaced", async () => {
      const site = await openSite();
      const { email, visit } = await site.signUp();
      const { events } = await visit("/sign-in/magic-link", { email });
      site.down.add("before");
      const { location } = await site.browser().visit(events[0].payload.magic_link_url);
      expect(location.searchParams.get("error")).toBe("WEBHOOK_FAILED");
      site.down.clear();
      expect((await site.browser().signIn(email)).status).toBe(200);
    });

    test("a reset by code succeeds although the verification that comes with it is denied", async () => {
      const site = await openSite({
        configure: ({ sendVerificationOTP }) => ({ plugins: [emailOTP({ sendVerificationOTP })] }),
      });
      const { id, email, visit } = await site.signUp();
      const otp = (await visit("/email-otp/request-password-reset", { email })).events[0].payload.one_time_code;
      await site.gate.reply(on("before_user_update", deny("Not verified here.")), allow());

      const { status, events } = await visit("/email-otp/reset-password", { email, otp, password: CHANGE.newPassword });
      expect([status, typesOf(events)]).toEqual([200, ["after_password_update", "user_sync"]]);
      expect(await site.rows("user", "id", id)).toMatchObject([{ emailVerified: false }]);
    });
  });

  describe("taking access away", () => {
    async function open() {
      const site = await openSite({
        configure: () => ({ plugins: [admin(), multiSession()] }),
        pluginOptions: () => ({ userFields: ["role"] }),
      });
      const [boss, person] = [await site.signUp(), await site.signUp()];
      for (const { id } of [boss, person]) await site.update("user", id, "role = 'admin'");
      await person.throughProvider("/link-social", person.email);
      const accounts = await site.rows("account", "userId", person.id);
      const unlink = (provider) =>
        person.visit("/unlink-account", { accountId: accounts.find(({ providerId }) => providerId === provider).id });
      const manage = (path, body) => boss.visit(`/admin/${path}`, { userId: person.id, ...body });
      return { site, boss, person, unlink, manage };
    }

    test.each(FAILURES)("goes through, and is logged, while %s", async (_, breakIt) => {
      const { site, boss, person, unlink, manage } = await open();
      const logged = clientLog(site);
      await breakIt(site);

      expect((await unlink("forge")).status).toBe(200);
      expect((await manage("set-role", { role: "user" })).status).toBe(200);
      expect(typesOf((await manage("ban-user")).events)).toEqual([
        "after_user_update",
        "after_session_delete",
        "user_sync",
      ]);
      expect(await site.rows("user", "id", person.id)).toMatchObject([{ banned: true, role: "user" }]);
      expect((await boss.visit("/sign-out", {})).status).toBe(200);
      for (const { id } of [boss, person]) expect(await site.rows("session", "userId", id)).toEqual([]);
      expect(typesOf(logged("before_call_skipped"))).toEqual([
        "before_identity_delete",
        "before_user_update",
        "before_user_update",
        "before_session_delete",
      ]);
    });

    test("in an outage carries nothing else with it, and cannot be reversed", async () => {
      const { site, unlink, manage } = await open();
      site.down.add("before");
      clientLog(site);
      expect((await unlink("credential")).events[0].payload.is_removed).toBe(true);
      expect((await manage("update-user", { data: { banned: true, email: newEmail() } })).status).toBe(503);
      expect((await manage("update-user", { data: { banned: true, name: "Eve" } })).status).toBe(503);
      const ban = await manage("update-user", { data: { banned: true, role: "user" } });
      expect(payloadOf(ban.events, "after_session_delete").cause).toBe("banned");
      expect((await manage("unban-user")).status).toBe(503);
      expect((await manage("set-role", { role: "admin" })).status).toBe(503);
    });

    test("is stopped by a denial", async () => {
      const { site, person, unlink, manage } = await open();
      await site.gate.reply(deny("No."));
      for (const answer of [await manage("ban-user"), await unlink("forge"), await person.visit("/sign-out", {})]) {
        expect(answer).toMatchObject({ status: 403, events: [] });
      }
      expect((await person.session()).user.banned).toBe(false);
    });

    test("goes through when timeoutMs runs out, which fails a login even with onUnavailable", async () => {
      const site = await openSite({ clientOptions: { timeoutMs: 100, onUnavailable: "allow" } });
      clientLog(site);
      site.down.add("before");
      const person = await site.signUp();
      expect(person.signUp.status).toBe(200);
      site.down.clear();
      site.delay = (method) => method === "before" && new Promise(() => {});
      expect((await site.browser().signIn(person.email)).body.code).toBe("WEBHOOK_FAILED");
      expect(typesOf((await person.visit("/sign-out", {})).events)).toEqual(["after_session_delete", "user_sync"]);
    });
  });

  describe("the option before", () => {
    test("false asks nothing, and reports all", async () => {
      const site = await openSite({ pluginOptions: () => ({ before: false }) });
      site.down.add("before");
      const { signUp } = await site.signUp();
      expect([signUp.status, signUp.events.length]).toEqual([200, 6]);
    });

    test("a list asks only those types", async () => {
      const site = await openSite({ pluginOptions: () => ({ before: ["before_user_create"] }) });
      expect(typesOf((await site.signUp()).signUp.asked)).toEqual(["before_user_create"]);
    });
  });

  test("the answer does not wait for an after() that hangs, which goes on behind it", async () => {
    const site = await openSite();
    const logged = clientLog(site);
    const release = Promise.withResolvers();
    site.delay = (method) => method === "after" && release.promise;
    expect((await site.signUp()).signUp).toMatchObject({ status: 200, events: [] });
    release.resolve();

    await eventually(() => site.sent().length === 6);
    expect([...logged("after_call_lost"), ...logged("after_call_unconfirmed")]).toEqual([]);
  });
}
