import { expect } from "vitest";
import { eventually } from "../../support/wait.ts";
import { account, BASE, flags } from "./support/better-auth.ts";
import { liveAppDriver, startLiveApp } from "./support/live-app.ts";
import { creation } from "./support/sign-up.ts";

export default {
  "auth.ts": {
    flags,
    driver: liveAppDriver("auth.ts", "block.auth.options"),
    async run(stage) {
      const signUp = await startLiveApp(stage);
      const hook = await stage.handler(["after_user_create"]);
      expect(await signUp("eve@mailinator.com")).toMatchObject({
        status: 403,
        body: { message: "Please use a permanent email address." },
      });
      const { body } = await signUp("ada@shop.test");
      expect((await hook.got("after_user_create")).payload.user).toMatchObject({ id: body.user.id });
      expect((await stage.request(`${BASE}/sign-in/email`, account("ada"))).status).toBe(200);
    },
  },

  "handler.ts": {
    flags,
    async run({ subscribe, api, request, logs }) {
      await subscribe(["before_user_create", "after_user_create"]);
      const denied = await api("POST", "/before", creation({ email: "eve@shop.example" }));
      expect(denied.body.error.info.reasons).toEqual([{ reason: "Please give your name." }]);
      const { payload } = (await api("POST", "/before", creation({ email: "ada@shop.example", name: "Ada" }))).body;

      await api("POST", "/events", { events: [{ type: "after_user_create", payload }] });
      await eventually(() => logs().includes("Welcome, ada@shop.example"));
      expect((await request("/hook", { type: "after_user_create", payload })).status).toBe(401);
    },
  },
};
