import { expect } from "vitest";
import { eventually } from "../../support/wait.ts";
import { account, BASE, flags, migrate } from "./support/better-auth.ts";
import { creation, TRIAL } from "./support/sign-up.ts";

export default {
  "auth.ts": {
    flags,
    async run(stage) {
      await migrate(stage);
      const hook = await stage.handler(["before_user_create", "after_user_create"], TRIAL);
      const { body } = await stage.request(`${BASE}/sign-up/email`, account("ada"));
      expect((await hook.got("after_user_create")).payload.user).toMatchObject({ id: body.user.id, ...TRIAL });
      hook.denial = "Closed.";
      expect((await stage.request(`${BASE}/sign-up/email`, account("grace"))).status).toBe(403);
    },
  },

  "handler.ts": {
    flags,
    async run({ subscribe, api, request, logs }) {
      await subscribe(["before_user_create", "after_user_create"]);
      const denied = await api("POST", "/before", creation({ email: "eve@elsewhere.example" }));
      expect(denied.body.error.info.reasons).toEqual([{ reason: "Staff only." }]);
      const { payload } = (await api("POST", "/before", creation({ email: "ada@shop.example" }))).body;

      await api("POST", "/events", { events: [{ type: "after_user_create", payload }] });
      await eventually(() => logs().includes("Welcome, ada@shop.example"));
      expect((await request("/hook", { type: "after_user_create", payload })).status).toBe(401);
    },
  },
};
