import { passkey } from "@better-auth/passkey";
import { admin, anonymous, emailOTP, multiSession, phoneNumber, twoFactor, username } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";
import { passkeyDevice } from "../support/factors.ts";
import { newEmail, on, PASSWORD, payloadOf, typesOf } from "../support/site.ts";

const newNumber = () => `+1555${String(Math.random()).slice(2, 11)}`;
const methodOf = ({ events }) => payloadOf(events, "after_session_create").method;
const codeOf = ({ events }) => payloadOf(events, "OneTimeCodeRequested");

export function sessions(openSite) {
  const open = (include = "all", more = () => ({})) =>
    openSite({
      pluginOptions: () => ({ include }),
      configure: (hooks) => ({
        user: { deleteUser: { enabled: true } },
        plugins: [
          admin(),
          anonymous({ emailDomainName: "guests.shop.test" }),
          username(),
          multiSession(),
          passkey(),
          emailOTP({ sendVerificationOTP: hooks.sendVerificationOTP }),
          twoFactor({ otpOptions: { sendOTP: hooks.sendOTP } }),
          phoneNumber({
            sendOTP: hooks.sendOTP,
            sendPasswordResetOTP: hooks.sendPasswordResetOTP,
            signUpOnVerification: { getTempEmail: (number) => `${number}@phones.shop.test` },
          }),
        ],
        ...more(hooks),
      }),
    });

  async function withBoss(site) {
    const boss = await site.signUp();
    await site.update("user", boss.id, "role = 'admin'");
    return boss;
  }

  test("the end of a session has its cause, and keeps its reason", async () => {
    const site = await open();
    const boss = await withBoss(site);
    const expire = async (person) => {
      await site.update("session", (await person.session()).session.id, "expiresAt = '2020-01-01 00:00:00'");
      return person.visit("/get-session");
    };
    const impersonate = async ({ id }) => {
      await boss.visit("/admin/impersonate-user", { userId: id });
      return boss.visit("/admin/stop-impersonating", {});
    };
    for (const [cause, end] of [
      ["logout", (person) => person.visit("/sign-out", {})],
      ["revoked", (person) => person.visit("/revoke-sessions", {})],
      ["revoked", ({ id }) => boss.visit("/admin/revoke-user-sessions", { userId: id })],
      ["banned", ({ id }) => boss.visit("/admin/ban-user", { userId: id })],
      ["user_deleted", ({ id }) => boss.visit("/admin/remove-user", { userId: id })],
      [
        "user_deleted",
        ({ id }) => site.watch(async () => (await site.auth.$context).internalAdapter.deleteUser(id), { calls: 2 }),
      ],
      ["new_login", ({ email, signIn }) => signIn(email)],
      ["expired", expire],
      ["impersonation_ended", impersonate],
    ]) {
      const { events } = await end(await site.signUp());
      expect(payloadOf(events, "after_session_delete")).toMatchObject({ reason: "logout", cause });
    }
  });

  describe("the context", () => {
    test("names the administrator behind an impersonated user", async () => {
      const site = await open();
      const [boss, person] = [await withBoss(site), await site.signUp()];
      expect(methodOf(await boss.visit("/admin/impersonate-user", { userId: person.id }))).toBe("impersonation");
      const acting = { user_id: person.id, impersonated_by: boss.id };
      for (const { asked, context } of [
        await boss.visit("/update-user", { name: "Eve" }),
        await boss.visit("/sign-out", {}),
      ]) {
        expect([asked[0].context, context]).toMatchObject([acting, acting]);
      }
      expect((await person.visit("/update-user", { name: "Ada" })).context.impersonated_by).toBeNull();
    });

    test("has the address by better-auth's rules, the agent and the country, already before a sign-up", async () => {
      const site = await open("all", () => ({ advanced: { ipAddress: { ipAddressHeaders: ["cf-connecting-ip"] } } }));
      const headers = {
        "cf-connecting-ip": "203.0.113.7",
        "x-forwarded-for": "198.51.100.1",
        "user-agent": "Lynx",
        "cf-ipcountry": "NZ",
      };
      const { asked, context } = await site
        .browser()
        .visit("/sign-up/email", { email: newEmail(), password: PASSWORD, name: "" }, headers);
      const origin = { ip_address: "203.0.113.7", user_agent: "Lynx", geo_location_code: "NZ" };
      expect([asked[0].context, context]).toMatchObject([origin, origin]);
    });
  });

  describe("other ways in", () => {
    test("a password, a magic link and OAuth say their method", async () => {
      const site = await open();
      const { email, signUp } = await site.signUp();
      const link = (await site.browser().visit("/sign-in/magic-link", { email: newEmail() })).events[0].payload
        .magic_link_url;
      const logins = [
        signUp,
        await site.browser().signIn(email),
        await site.browser().visit(link),
        await site.browser().throughProvider("/sign-in/social", newEmail()),
      ];
      expect(logins.map(methodOf)).toEqual(["password", "password", "magic_link", "oauth"]);
      expect(payloadOf(logins[1].asked, "before_session_create").method).toBe("password");
    });

    test("a guest has no email factor, and is deleted on signing up", async () => {
      const site = await open();
      const guest = site.browser();
      const first = await guest.visit("/sign-in/anonymous", {});
      expect(methodOf(first)).toBe("anonymous");
      expect(typesOf(first.events)).not.toContain("EmailFactorCreated");

      const { events } = await guest.visit("/sign-up/email", { email: newEmail(), password: PASSWORD, name: "Ada" });
      expect(typesOf(events)).toContain("EmailFactorCreated");
      expect(payloadOf(events, "after_user_delete").user).toMatchObject({
        id: first.body.user.id,
        is_anonymous: true,
        is_deleted: true,
      });
    });

    test("a code by mail reaches its handler, and signs in", async () => {
      const site = await open();
      const [person, email] = [site.browser(), newEmail()];
      await person.visit("/email-otp/send-verification-otp", { email, type: "sign-in" });
      const [{ json }] = await site.sink.received();
      expect(json).toMatchObject({
        type: "OneTimeCodeRequested",
        payload: { email, identity_id: email, purpose: "sign-in" },
      });
      expect(methodOf(await person.visit("/sign-in/email-otp", { email, otp: json.payload.one_time_code }))).toBe(
        "email_otp",
      );
    });

    test("a code by SMS signs up without an email factor, and another resets the password", async () => {
      const site = await open();
      const [person, number] = [site.browser(), newNumber()];
      const sent = codeOf(await person.visit("/phone-number/send-otp", { phoneNumber: number }));
      expect(sent).toMatchObject({ phone_number: number, purpose: "phone-verification" });
      const signUp = await person.visit("/phone-number/verify", { phoneNumber: number, code: sent.one_time_code });
      expect(methodOf(signUp)).toBe("phone_otp");
      expect(typesOf(signUp.events)).not.toContain("EmailFactorCreated");

      const reset = codeOf(await person.visit("/phone-number/request-password-reset", { phoneNumber: number }));
      expect(reset).toMatchObject({
        phone_number: number,
        identity_id: signUp.body.user.id,
        purpose: "forget-password",
      });
      const { events } = await person.visit("/phone-number/reset-password", {
        phoneNumber: number,
        otp: reset.one_time_code,
        newPassword: PASSWORD,
      });
      expect(payloadOf(events, "after_password_update").reason).toBe("reset-password");
    });

    test("a second factor by mail is asked about, and is the login", async () => {
      const site = await open();
      const { id, email, visit } = await site.signUp();
      await visit("/two-factor/enable", { password: PASSWORD, method: "otp" });
      const laptop = site.browser();
      expect((await laptop.signIn(email)).events).toEqual([]);
      const sent = codeOf(await laptop.visit("/two-factor/send-otp", {}));
      expect(sent).toMatchObject({ identity_id: id, email, purpose: "two-factor" });
      const login = await laptop.visit("/two-factor/verify-otp", { code: sent.one_time_code });
      expect([typesOf(login.asked), methodOf(login)]).toEqual([["before_session_create"], "otp"]);
    });

    test("a verification by code in place of a link does not hold up later requests' events", async () => {
      const site = await openSite({
        configure: ({ sendVerificationOTP }) => ({
          emailVerification: { sendOnSignUp: true },
          plugins: [emailOTP({ sendVerificationOTP, overrideDefaultEmailVerification: true })],
        }),
      });
      const emails = [newEmail(), newEmail()];
      for (const email of emails)
        await site.browser().request("/sign-up/email", { email, password: PASSWORD, name: "" });
      const codes = site.sent().filter(({ type }) => type === "OneTimeCodeRequested");
      expect(codes).toMatchObject(emails.map((email) => ({ payload: { email, purpose: "email-verification" } })));
      expect(new Set(site.calls.map(({ context }) => context.request_id)).size).toBe(4);
    });

    test("a passkey is added, signs in, can be denied, and is removed in an outage", async () => {
      const site = await open();
      const [person, device] = [await site.signUp(), passkeyDevice()];
      const added = await device.register(person, { name: "Phone" });
      const payload = { user: { id: person.id }, factor: { type: "passkey", id: added.body.id, name: "Phone" } };
      expect(added.events).toMatchObject([{ type: "after_factor_create", payload }, { type: "user_sync" }]);
      expect(Object.keys(added.events[0].payload.factor)).toEqual(["type", "id", "name"]);
      expect(methodOf(await device.signIn(site.browser()))).toBe("passkey");
      await site.gate.reply(deny("Not today."));
      expect(await device.signIn(site.browser())).toMatchObject({ status: 403, body: { message: "Not today." } });
      await eventually(() => payloadOf(site.sent(), "after_login_failure"));

      site.down.add("before");
      const { events } = await person.visit("/passkey/delete-passkey", { id: added.body.id });
      expect(events).toMatchObject([{ type: "after_factor_delete", payload }, { type: "user_sync" }]);
    });
  });

  describe("a refusal of a link that the browser opened", () => {
    const refused = (page) => `https://shop.test${page}error=WEBHOOK_DISALLOWED&error_description=Closed+%26+locked.`;

    test.each(["before_session_create", "before_user_update"])(
      "goes to a magic link's errorCallbackURL (%s)",
      async (type) => {
        const site = await openSite();
        const { email } = await site.signUp();
        const laptop = site.browser();
        const { events } = await laptop.visit("/sign-in/magic-link", { email, errorCallbackURL: "/oops?from=link" });
        await site.gate.reply(on(type, deny("Closed & locked.")), allow());
        const { status, location } = await laptop.visit(events[0].payload.magic_link_url);
        expect([status, location.href]).toEqual([302, refused("/oops?from=link&")]);
        expect(await laptop.session()).toBeNull();
      },
    );

    test("goes to a verification's callbackURL", async () => {
      const site = await open("all", ({ sendVerificationEmail }) => ({
        emailVerification: { sendVerificationEmail, sendOnSignUp: true },
      }));
      const token = payloadOf((await site.signUp()).signUp.events, "EmailVerificationRequested").verification_token;
      await site.gate.reply(deny("Closed & locked."));
      expect((await site.browser().visit(`/verify-email?token=${token}&callbackURL=/home`)).location.href).toBe(
        refused("/home?"),
      );
      expect((await site.browser().visit(`/verify-email?token=${token}`)).status).toBe(403);
    });
  });

  describe("a failed login", () => {
    /** The one event that the attempt raises. */
    async function failureOf(site, attempt) {
      const start = site.calls.length;
      await attempt();
      const call = await eventually(() =>
        site.calls.slice(start).find(({ events }) => payloadOf(events ?? [], "after_login_failure")),
      );
      expect(call.events).toHaveLength(1);
      return call.events[0].payload;
    }

    test("says why, how and who", async () => {
      const site = await open();
      const name = `ada${String(Math.random()).slice(2, 12)}`;
      const { id, email, visit } = await site.signUp({ username: name });
      const [laptop, stranger, user] = [site.browser(), newEmail(), expect.objectContaining({ id })];
      const failure = (path, body) => failureOf(site, () => laptop.request(path, body));
      const wrong = { reason: "invalid_credentials", method: "password" };

      expect(await failure("/sign-in/email", { email: email.toUpperCase(), password: "wrong" })).toEqual({
        ...wrong,
        login_id: email,
        user,
      });
      expect(await failure("/sign-in/email", { email: stranger, password: "wrong" })).toEqual({
        ...wrong,
        login_id: stranger,
      });
      expect(await failure("/sign-in/username", { username: name, password: "wrong" })).toEqual({
        ...wrong,
        login_id: name,
        user,
      });
      expect(await failure("/sign-in/email-otp", { email, otp: "000000" })).toEqual({
        reason: "invalid_code",
        method: "email_otp",
        login_id: email,
        user,
      });
      expect(await failure("/magic-link/verify?token=stale")).toEqual({
        reason: "invalid_token",
        method: "magic_link",
      });

      await visit("/two-factor/enable", { password: PASSWORD, method: "otp" });
      await laptop.signIn(email);
      await laptop.request("/two-factor/send-otp", {});
      expect(await failure("/two-factor/verify-otp", { code: "wrong" })).toEqual({
        reason: "invalid_code",
        method: "otp",
        user,
      });
      await site.gate.reply(deny("No."));
      expect(await failure("/sign-in/email", { email, password: PASSWORD })).toMatchObject({ reason: "denied", user });
    });

    test("of a banned user at an OAuth provider names the user", async () => {
      const site = await open();
      const email = newEmail();
      const { id } = payloadOf(
        (await site.browser().throughProvider("/sign-in/social", email)).events,
        "user_sync",
      ).user;
      await site.update("user", id, "banned = true");
      const failure = await failureOf(site, () => site.browser().throughProvider("/sign-in/social", email));
      expect(failure).toMatchObject({ reason: "banned", method: "oauth", user: { id } });
    });

    test.each([
      ["/sign-in/email", { email: "hunter2 secret", password: "ada@shop.test" }],
      ["/sign-in/email", { email: "ada@shop.testhunter", password: "hunter" }],
      ["/sign-in/username", { username: "hunter2", password: "ada" }],
      ["/sign-in/phone-number", { phoneNumber: "hunter2", password: "ada" }],
    ])("leaves out what may be a password: %s %o", async (path, body) => {
      const site = await open();
      await failureOf(site, () => site.browser().request(path, body));
      expect(JSON.stringify(site.calls)).not.toContain("hunter");
    });

    test("is answered before the service is, alike for a user and a stranger", async () => {
      const site = await open();
      const { email } = await site.signUp();
      const release = Promise.withResolvers();
      site.delay = () => release.promise;
      const [known, unknown] = [
        await site.browser().signIn(email, "wrong"),
        await site.browser().signIn(newEmail(), "wrong"),
      ];
      expect([known.status, known.body, known.events]).toEqual([unknown.status, unknown.body, []]);
      release.resolve();
      await eventually(() => site.sent().filter(({ type }) => type === "after_login_failure").length === 2);
    });

    test("is not a wrong code at enrolment, a refused link or a malformed request", async () => {
      const site = await open();
      const person = await site.signUp();
      await person.visit("/two-factor/enable", { password: PASSWORD });
      await person.visit("/two-factor/verify-totp", { code: "wrong" });
      await person.throughProvider("/link-social", newEmail());
      await person.visit("/sign-in/email", { email: 7 });
      await failureOf(site, () => person.request("/magic-link/verify?token=stale"));
      expect(site.sent().filter(({ type }) => type === "after_login_failure")).toHaveLength(1);
    });
  });

  test.each([
    [[], []],
    [["user_deletes"], ["after_user_delete"]],
    [
      ["factors", "login_failures"],
      ["after_login_failure", "after_factor_create"],
    ],
  ])("include %j raises only %j of the newer types", async (include, types) => {
    const site = await open(include);
    const person = await site.signUp();
    await site.browser().signIn(person.email, "wrong");
    await person.request("/two-factor/enable", { password: PASSWORD, method: "otp" });
    await person.request("/delete-user", { password: PASSWORD });
    const newer = () => typesOf(site.sent()).filter((type) => /user_delete|factor_|failure/.test(type));
    await eventually(() => newer().length >= types.length);
    expect(newer().sort()).toEqual(types.toSorted());
    expect(site.sent().findLast(({ type }) => type === "user_sync").payload.user.is_deleted).toBe(true);
  });
}
