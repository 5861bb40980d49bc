import { admin } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { newEmail, on, PASSWORD, payloadOf, typesOf } from "../support/site.ts";

const withAdmin = { configure: () => ({ plugins: [admin()] }) };
const USER_CREATED = ["after_user_create", "IdentityCreated", "EmailFactorCreated"];

export function users(openSite) {
  describe("sign-up", () => {
    test("is put to the handlers with the ids it will have, and delivered once committed", async () => {
      const site = await openSite();
      const { id, email, signUp } = await site.signUp();

      expect(signUp.status).toBe(200);
      expect(typesOf(signUp.asked)).toEqual(["before_user_create", "before_session_create"]);
      const [session] = await site.rows("session", "userId", id);
      const identity = { id, type: "email", login_id_key: "email", login_id: email, claims: { email } };
      const user = {
        id,
        email,
        name: "Ada",
        image: null,
        created_at: signUp.body.user.createdAt,
        is_verified: false,
        is_disabled: false,
        verify_info: { [email]: false },
        metadata: {},
      };
      const asked = (await site.gate.requests()).map(({ json }) => json);
      const delivered = (await site.sink.received(6)).map(({ json }) => json).sort((a, b) => a.seq - b.seq);
      expect(typesOf(delivered)).toEqual([
        ...USER_CREATED,
        "after_session_create",
        "IdentityAuthenticated",
        "user_sync",
      ]);
      for (const [events, phase] of [
        [asked, "before"],
        [delivered, "after"],
      ]) {
        expect(payloadOf(events, `${phase}_user_create`)).toEqual({ user, identities: [identity] });
        expect(payloadOf(events, `${phase}_session_create`)).toMatchObject({
          reason: "signup",
          user,
          identity,
          session: { id: session.id },
        });
      }
      expect(asked[0].context).toMatchObject({ user_id: null, req: { path: "/sign-up/email" } });
      expect(delivered[0].context).toEqual(asked[0].context);
    });

    test("saves mutations, shows them to later handlers, and reports the last ones", async () => {
      const site = await openSite();
      await site.gate.reply(
        allow({ metadata: { plan: "trial" }, is_verified: true }),
        allow({ metadata: { plan: "trial", since: "2026-01-01T00:00:00.000Z" } }),
      );
      const person = await site.signUp();

      const metadata = { plan: "trial", since: "2026-01-01T00:00:00.000Z" };
      expect(person.signUp.asked[1].payload.user).toMatchObject({ metadata: { plan: "trial" }, is_verified: true });
      expect(person.signUp.body.user).toMatchObject({ metadata, emailVerified: true });
      expect((await person.session()).user).toMatchObject({ metadata, emailVerified: true });
      expect(typesOf(person.signUp.events)).not.toContain("after_user_update");
      for (const type of ["after_user_create", "after_session_create", "user_sync"]) {
        expect(payloadOf(person.signUp.events, type).user, type).toMatchObject({ metadata, is_verified: true });
      }
    });

    test.each(["authgear", "skygear"])("when denied is a 403 with the reason (%s errors)", async (error_format) => {
      const site = await openSite({ config: { error_format } });
      await site.gate.reply(deny("Sign-ups are closed.", { until: "Monday" }));
      const { email, signUp } = await site.signUp();

      expect(signUp).toMatchObject({ status: 403, events: [] });
      expect(signUp.body).toEqual({
        code: "WEBHOOK_DISALLOWED",
        message: "Sign-ups are closed.",
        reasons: [{ reason: "Sign-ups are closed.", data: { until: "Monday" } }],
      });
      expect(await site.rows("user", "email", email)).toEqual([]);
    });

    test("whose session is denied leaves a user only without transactions, and then reports that user", async () => {
      const site = await openSite();
      await site.gate.reply(allow(), deny("Not yet."), allow());
      const { email, signUp } = await site.signUp();

      expect(signUp).toMatchObject({ status: 403, body: { message: "Not yet." } });
      const [user] = await site.rows("user", "email", email);
      if (site.hasTransactions) return expect([user, signUp.events]).toEqual([undefined, []]);
      expect(typesOf(signUp.events)).toEqual([...USER_CREATED, "user_sync"]);
      expect(await site.rows("session", "userId", user.id)).toEqual([]);
      expect((await site.browser().signIn(email)).status).toBe(200);
    });

    test("by OAuth or a magic link, whose session is denied, leaves a user on every database", async () => {
      const site = await openSite();
      await site.gate.reply(on("before_session_create", deny("Not yet.")), allow());
      const [byOAuth, byLink] = [newEmail(), newEmail()];
      const { events } = await site.browser().visit("/sign-in/magic-link", { email: byLink });
      for (const [email, answer] of [
        [byLink, await site.browser().visit(payloadOf(events, "MagicLinkRequested").magic_link_url)],
        [byOAuth, await site.browser().throughProvider("/sign-in/social", byOAuth)],
      ]) {
        const [{ id }] = await site.rows("user", "email", email);
        expect(answer.location.searchParams.get("error")).toBe("WEBHOOK_DISALLOWED");
        expect(payloadOf(answer.events, "after_user_create").user.id).toBe(id);
        expect(await site.rows("session", "userId", id)).toEqual([]);
      }
    });

    test("that hides which addresses are taken answers alike for a taken one and a new one", async () => {
      const site = await openSite({ configure: () => ({ emailAndPassword: { autoSignIn: false } }) });
      const taken = await site.signUp();

      await site.gate.reply(deny("No robots."));
      for (const email of [taken.email, newEmail()]) {
        expect((await site.signUp({ email })).signUp).toMatchObject({ status: 403, body: { message: "No robots." } });
      }
      await site.gate.reply(allow({ metadata: { plan: "trial" } }));
      const again = (await site.signUp({ email: taken.email })).signUp;
      for (const signUp of [again, (await site.signUp()).signUp]) {
        expect(signUp).toMatchObject({ status: 200, body: { user: { metadata: { plan: "trial" } } } });
      }
      expect(again.events).toEqual([]);
      expect((await site.rows("user", "id", taken.id))[0].metadata).toBeNull();
    });

    test("cannot set the metadata that handlers keep", async () => {
      const { signUp } = await (await openSite()).signUp({ metadata: { plan: "gold" } });
      expect(signUp).toMatchObject({ status: 400, asked: [], events: [] });
    });

    test("with a huge name and an inline picture stays within the service's limits", async () => {
      const site = await openSite();
      const { signUp } = await site.signUp({
        name: "n".repeat(site.longest.name),
        image: `data:,${"i".repeat(site.longest.text)}`,
      });
      expect(payloadOf(signUp.events, "user_sync").user).toMatchObject({
        name: "n".repeat(Math.min(2048, site.longest.name)),
        image: null,
      });
    });
  });

  describe("mutations", () => {
    test("is_disabled bans the user, at sign-up and at a login", async () => {
      const site = await openSite(withAdmin);
      const known = await site.signUp();
      await site.gate.reply(allow({ is_disabled: true }));

      const stranger = await site.signUp();
      const login = await site.browser().signIn(known.email);
      for (const [email, answer] of [
        [stranger.email, stranger.signUp],
        [known.email, login],
      ]) {
        expect(answer).toMatchObject({ status: 403, body: { code: "BANNED_USER" } });
        if (site.hasTransactions && answer !== login) {
          // better-auth rolls back a sign-up whose first session is refused.
          expect([await site.rows("user", "email", email), answer.events]).toEqual([[], []]);
          continue;
        }
        expect(await site.rows("user", "email", email)).toMatchObject([{ banned: true }]);
        expect(payloadOf(answer.events, "user_sync").user.is_disabled).toBe(true);
        expect(typesOf(answer.events)).not.toContain("after_session_create");
      }
    });

    test("verify_info for the user's address verifies it", async () => {
      const site = await openSite();
      const email = newEmail();
      await site.gate.reply(allow({ verify_info: { [email]: true }, is_disabled: false }));
      await site.signUp({ email });
      expect(await site.rows("user", "email", email)).toMatchObject([{ emailVerified: true }]);
    });

    test.each([
      ["is_disabled", '{"is_disabled":true}', "admin plugin"],
      ["verify_info", '{"verify_info":{"+15550100":true}}', "one flag"],
      ["metadata", '{"metadata":{"account":12345678901234567891}}', "as a string"],
    ])("%s that cannot be saved fails the operation, and the log says why", async (field, mutations, why) => {
      const site = await openSite();
      await site.gate.reply({ body: `{"is_allowed":true,"mutations":${mutations}}` });
      const { email, signUp } = await site.signUp();

      expect(signUp).toMatchObject({ status: 500, body: { code: "WEBHOOK_FAILED" }, events: [] });
      expect(await site.rows("user", "email", email)).toEqual([]);
      expect(site.log.join("\n")).toMatch(new RegExp(`set ${field}, which cannot be saved.*${why}`));
    });

    test("that a database hook cancels fail the login", async () => {
      const databaseHooks = { user: { update: { before: async () => false } } };
      const site = await openSite({ configure: () => ({ databaseHooks }) });
      const { email } = await site.signUp();
      await site.gate.reply(allow({ metadata: { seen: true } }));
      expect(await site.browser().signIn(email)).toMatchObject({ status: 500, events: [] });
      expect(site.log.join("\n")).toContain("mutations were not saved");
    });
  });

  describe("an update", () => {
    test("of the profile has the old user, what changed, and the handler's mutation", async () => {
      const site = await openSite();
      const person = await site.signUp();
      await site.gate.reply(allow({ metadata: { renamed: true } }));
      const { status, asked, events, context } = await person.visit("/update-user", { name: "Grace" });

      const { user } = payloadOf(person.signUp.events, "user_sync");
      const change = { reason: "update-metadata", user, profile: { name: "Grace" } };
      expect(status).toBe(200);
      expect(asked).toMatchObject([{ type: "before_user_update", payload: change }]);
      expect(events).toEqual([
        { type: "after_user_update", payload: { ...change, metadata: { renamed: true } } },
        { type: "user_sync", payload: { user: { ...user, name: "Grace", metadata: { renamed: true } } } },
      ]);
      expect(context.user_id).toBe(person.id);
      expect(await site.rows("user", "id", person.id)).toMatchObject([{ name: "Grace", metadata: { renamed: true } }]);
    });

    test("that is denied, or changes nothing, reports nothing", async () => {
      const site = await openSite();
      const person = await site.signUp();
      await site.gate.reply(deny("That name is reserved."));

      const denied = await person.visit("/update-user", { name: "root" });
      expect(denied).toMatchObject({ status: 403, body: { message: "That name is reserved." }, events: [] });
      expect(await person.visit("/update-user", { name: "Ada" })).toMatchObject({ status: 200, asked: [], events: [] });
      expect(await site.rows("user", "id", person.id)).toMatchObject([{ name: "Ada" }]);
    });

    test("of the address is an identity_update", async () => {
      const user = { changeEmail: { enabled: true, updateEmailWithoutVerification: true } };
      const site = await openSite({ configure: () => ({ user }) });
      const person = await site.signUp();
      const email = newEmail();
      await site.gate.reply(on("before_identity_update", allow({ metadata: { moved: true } })), allow());
      const { asked, events } = await person.visit("/change-email", { newEmail: email });

      const change = { reason: "update-identity", verify_info: { [email]: false }, metadata: { moved: true } };
      expect(asked).toMatchObject([
        { type: "before_identity_update" },
        { type: "before_user_update", payload: change },
      ]);
      expect(events).toMatchObject([
        {
          type: "after_identity_update",
          payload: { old_identity: { login_id: person.email }, new_identity: { login_id: email } },
        },
        { type: "after_user_update", payload: { ...change, user: { email: person.email } } },
        { type: "EmailFactorCreated", payload: { identity_id: person.id, email_factor_id: email } },
        { type: "user_sync", payload: { user: { email, metadata: { moved: true } } } },
      ]);
    });

    test("shows the mutation of a later event of its operation", async () => {
      const configure = ({ sendVerificationEmail }) => ({
        emailVerification: { sendVerificationEmail, sendOnSignUp: true, autoSignInAfterVerification: true },
      });
      const site = await openSite({ configure });
      const { verification_token } = payloadOf((await site.signUp()).signUp.events, "EmailVerificationRequested");
      await site.gate.reply(allow({ metadata: { step: 1 } }), allow({ metadata: { step: 2 } }));
      const { events } = await site.browser().visit(`/verify-email?token=${verification_token}`);
      expect(payloadOf(events, "after_user_update")).toMatchObject({ is_verified: true, metadata: { step: 2 } });
    });

    test("by an administrator names both of them", async () => {
      const site = await openSite(withAdmin);
      const [boss, person] = [await site.signUp(), await site.signUp()];
      await (await site.auth.$context).internalAdapter.updateUser(boss.id, { role: "admin" });

      const ban = await boss.visit("/admin/ban-user", { userId: person.id });
      expect(ban.context.user_id).toBe(boss.id);
      expect(ban.events).toMatchObject([
        {
          type: "after_user_update",
          payload: { reason: "administrative", is_disabled: true, user: { id: person.id } },
        },
        { type: "after_session_delete" },
        { type: "user_sync", payload: { user: { id: person.id, is_disabled: true } } },
      ]);
      const reset = await boss.visit("/admin/set-user-password", { userId: person.id, newPassword: "set by the boss" });
      expect(payloadOf(reset.events, "after_password_update")).toMatchObject({
        reason: "administrative",
        user: { id: person.id },
      });
    });

    test("outside of any endpoint is asked about and reported too", async () => {
      const site = await openSite();
      const { id } = await site.signUp();
      const { internalAdapter } = await site.auth.$context;
      const { asked, events } = await site.watch(() => internalAdapter.updateUser(id, { metadata: { plan: "gold" } }));

      const change = { reason: "administrative", metadata: { plan: "gold" } };
      expect(asked).toMatchObject([{ payload: change }]);
      expect(events).toMatchObject([{ payload: change }, { type: "user_sync" }]);
    });
  });

  test("a deleted user's sessions and identities end, and the last user_sync says so", async () => {
    const site = await openSite({ configure: () => ({ user: { deleteUser: { enabled: true } } }) });
    const person = await site.signUp();
    await person.throughProvider("/link-social", person.email);
    const { status, asked, events } = await person.visit("/delete-user", { password: PASSWORD });

    expect({ status, asked }).toEqual({ status: 200, asked: [] });
    expect(events).toMatchObject([
      { type: "after_session_delete" },
      { type: "after_identity_delete", payload: { identity: { type: "oauth" } } },
      { type: "after_identity_delete", payload: { identity: { type: "email" } } },
      { type: "user_sync", payload: { user: { id: person.id, is_deleted: true } } },
    ]);
  });
}
