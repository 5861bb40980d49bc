import { expect } from "vitest";
import { checkSignUp, TRIAL } from "./support/sign-up.ts";

export default {
  "signup.ts": { run: checkSignUp },

  "signup.test.ts": { assertsOnNode: true },

  "raw.ts": {
    driver: `
      import { disableUser } from "./raw.ts";
      export default {
        async fetch(_, env) {
          const saved = [];
          const { ok } = await disableUser(env.WEBHOOKS, "u1", async (changes) => saved.push(changes));
          return Response.json({ ok, saved });
        },
      };`,
    async run({ handler, request }) {
      const hook = await handler(["before_user_update", "after_user_update"], TRIAL);
      expect((await request("/")).body).toEqual({ ok: true, saved: [{ is_disabled: true, ...TRIAL }] });
      expect((await hook.got("after_user_update")).payload).toMatchObject({ is_disabled: true, ...TRIAL });
      hook.denial = "Not this one.";
      expect((await request("/")).body).toEqual({ ok: false, saved: [] });
    },
  },
};
