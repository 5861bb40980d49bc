import { jwt } from "better-auth/plugins";
import { expect } from "vitest";
import { eventually } from "../../support/wait.ts";
import { account, BASE, flags, migrate } from "./support/better-auth.ts";
import { TRIAL } from "./support/sign-up.ts";

export default {
  "auth.ts": {
    flags,
    async run(stage) {
      const { handler, request, sql } = stage;
      await migrate(stage, { outbox: true });
      const mails = ["EmailVerificationRequested", "PasswordResetRequested", "MagicLinkRequested"];
      const hook = await handler(["before_user_create", "after_user_create", ...mails], TRIAL);
      const { email } = account("ada");
      const mail = async (type) => (await hook.got(type)).payload;

      expect(await request(`${BASE}/sign-up/email`, account("ada"))).toMatchObject({
        status: 200,
        body: { user: TRIAL },
      });
      expect((await mail("after_user_create")).user).toMatchObject({ email, ...TRIAL });

      await request((await mail("EmailVerificationRequested")).verification_url);
      expect(await sql("SELECT emailVerified FROM user")).toEqual([{ emailVerified: 1 }]);

      await request(`${BASE}/request-password-reset`, { email, redirectTo: "/reset" });
      const { reset_token, reset_url } = await mail("PasswordResetRequested");
      const opened = await request(reset_url);
      expect(opened.location).toBe(`https://shop.test/reset?token=${reset_token}`);

      await request(`${BASE}/sign-in/magic-link`, { email });
      await request((await mail("MagicLinkRequested")).magic_link_url);
      expect(await sql("SELECT id FROM session")).toHaveLength(2);

      hook.denial = "Closed.";
      expect(await request(`${BASE}/sign-up/email`, account("grace"))).toMatchObject({
        status: 403,
        body: { message: "Closed." },
      });

      // Without the app the service takes nothing, so the mail waits for the cron.
      await stage.api("DELETE", "?force=true");
      await request(`${BASE}/request-password-reset`, { email });
      expect(await sql("SELECT id FROM authhooksOutbox")).not.toEqual([]);
      await stage.api("PUT", "", {});
      const late = await handler(["PasswordResetRequested"]);
      await stage.cron();
      await eventually(() => late.received.some(({ payload }) => payload.email === email));
    },
  },
  "claims.ts": {
    flags,
    async run(stage) {
      await migrate(stage, { outbox: true }, jwt());
      const hook = await stage.handler(["before_token_create"]);
      const { cookie } = await stage.request(`${BASE}/sign-up/email`, account("ada"));
      await stage.request(`${BASE}/get-session`, undefined, cookie);
      expect((await stage.request(`${BASE}/token`, undefined, cookie)).status).toBe(200);
      expect(hook.received).toMatchObject([{ payload: { claims: { email: account("ada").email } } }]);
    },
  },
};
