/** Logins through better-auth's SSO plugin read alike, whatever the protocol. */
import { sso } from "@better-auth/sso";
import { organization } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { newEmail, ORIGIN, on, payloadOf, typesOf } from "../../sdk/better-auth/support/site.ts";
import { allow, deny } from "../../support/receiver.ts";
import { eventually } from "../../support/wait.ts";
import { OIDC_ORIGIN, PROTOCOLS } from "../support/identity-provider.ts";
import { stack } from "../support/stack.ts";

const WAYS = [
  ["OIDC", PROTOCOLS.oidc, {}],
  ["OIDC with a shared redirectURI", PROTOCOLS.oidc, { redirectURI: "/sso/callback" }],
  ["SAML", PROTOCOLS.saml, {}],
];

export function singleSignOn(openSite) {
  describe.each(WAYS)("SSO by %s", (_, protocol, ssoOptions) => {
    /** A site with a provider, whose users become members of an organization. */
    async function open(options) {
      const site = await openSite({
        pluginOptions: () => ({ include: "all", ...options }),
        configure: () => ({ plugins: [organization(), sso(ssoOptions)], trustedOrigins: [OIDC_ORIGIN] }),
      });
      const { id: userId } = await site.signUp();
      const { adapter } = await site.auth.$context;
      const providerId = `acme-${userId}`;
      const create = (model, data) => site.watch(() => adapter.create({ model, data }));
      const { id: organizationId } = await create("organization", { name: "A", slug: userId, createdAt: new Date() });
      const provider = { providerId, userId, organizationId, issuer: ORIGIN, domain: "shop.test" };
      await create("ssoProvider", { ...provider, ...protocol.config() });

      /** Gives the callback's answer, with all events since it began. */
      async function logIn(email, person = site.browser()) {
        const start = { providerId, callbackURL: "/home", errorCallbackURL: "/sorry" };
        const { body } = await person.request("/sign-in/sso", start);
        const callback = await protocol.answer(new URL(body.url), providerId, email);
        const earlier = site.sent().length;
        const answer = await site.watch(() => person.request(...callback), { calls: Infinity });
        return { ...answer, person, since: () => site.sent().slice(earlier) };
      }
      return { site, providerId, logIn };
    }

    const failureOf = ({ since }) => eventually(() => payloadOf(since(), "after_login_failure"));

    test("a sign-up and a login have the method oauth, and the provider's identity", async () => {
      const { providerId, logIn } = await open();
      const email = newEmail();
      const identity = { type: "oauth", provider_id: providerId };
      const [signUp, login] = [await logIn(email), await logIn(email)];

      expect(payloadOf(signUp.asked, "before_user_create").identities).toMatchObject([{ type: "email" }, identity]);
      for (const { location, asked, events } of [signUp, login]) {
        expect(location.href).toBe(`${ORIGIN}/home`);
        expect(payloadOf(asked, "before_session_create")).toMatchObject({ method: "oauth", identity });
        expect(payloadOf(events, "after_session_create")).toMatchObject({
          method: "oauth",
          identity: { ...identity, provider_user_id: email },
        });
      }
    });

    test("a denied login is a failure, and leads to the error page", async () => {
      const { site, logIn } = await open();
      const email = newEmail();
      await logIn(email);
      await site.gate.reply(deny("Not now."));
      const login = await logIn(email);

      expect(login.location.href).toContain("/sorry?error=WEBHOOK_DISALLOWED");
      expect(await failureOf(login)).toMatchObject({ method: "oauth", reason: "denied", user: { email } });
    });

    test("a sign-up whose session is denied leaves a user only without transactions", async () => {
      const { site, logIn } = await open();
      await site.gate.reply(on("before_session_create", deny("Not yet.")), allow());
      const email = newEmail();
      const login = await logIn(email);
      const { user } = await failureOf(login);

      const kept = await site.rows("user", "email", email);
      expect(kept).toHaveLength(stack.hasTransactions ? 0 : 1);
      expect([user?.id, payloadOf(login.since(), "after_user_create")?.user.id]).toEqual([kept[0]?.id, kept[0]?.id]);
    });

    test.each([false, true])("a login whose membership is denied is only a failure (outbox: %s)", async (outbox) => {
      const { site, logIn } = await open({ outbox });
      await site.gate.reply(on("before_member_create", deny("No seats.")), allow());
      const login = await logIn(newEmail());
      const { user, reason } = await failureOf(login);

      // The SSO plugin tells no other plugin the error page of a SAML login, so better-auth's own is used.
      const page = protocol === PROTOCOLS.saml ? "/api/auth/error" : "/sorry";
      expect(login.location.href).toContain(`${ORIGIN}${page}?error=WEBHOOK_DISALLOWED`);
      expect(reason).toBe("denied");
      expect(typesOf(login.since()).filter((type) => /session|Authenticated|member/.test(type))).toEqual([]);
      expect(await site.rows("session", "userId", user.id)).toEqual([]);
      expect(await login.person.session()).toBeNull();
    });

    test("more sign-ups than the pool has connections wait for a handler, and hold none", async () => {
      const { site, logIn } = await open({ outbox: true, before: ["before_user_create"] });
      const release = Promise.withResolvers();
      let asked = 0;
      site.delay = (method) => method === "before" && ++asked && release.promise;
      const signUps = Array.from({ length: 12 }, () => logIn(newEmail()));
      await eventually(() => asked === 12);
      release.resolve();

      for (const { location } of await Promise.all(signUps)) expect(location.href).toBe(`${ORIGIN}/home`);
    });

    test.runIf(stack.hasTransactions)("a provider that changes while a handler is asked ends the sign-up", async () => {
      const { site, providerId, logIn } = await open({ before: ["before_user_create"] });
      const [{ id }] = await site.rows("ssoProvider", "providerId", providerId);
      site.delay = (method) => method === "before" && site.update("ssoProvider", id, "domain = 'other.test'");
      const email = newEmail();

      expect((await logIn(email)).location.href).toContain("error=SSO_PROVIDER_CHANGED");
      expect(await site.rows("user", "email", email)).toEqual([]);
    });
  });
}
