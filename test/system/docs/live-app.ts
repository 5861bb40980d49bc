import { expect } from "vitest";
import { eventually } from "../../support/wait.ts";
import { account, BASE, flags } from "./support/better-auth.ts";
import { liveAppDriver, startLiveApp } from "./support/live-app.ts";

export default {
  "hooks.ts": {
    flags,
    driver: liveAppDriver("hooks.ts", "{ emailAndPassword: { enabled: true }, plugins: [block.hooks] }"),
    async run(stage) {
      const { api, request, firstConfig } = stage;
      const signUp = await startLiveApp(stage);
      expect((await signUp("ada@shop.test")).status).toBe(200);
      expect((await signUp("eve@mailinator.com")).status).toBe(200);
      await eventually(async () => {
        const { decisions } = (await api("GET", "/decisions?rule=throwaway")).body;
        return decisions.some(({ email }) => email === "eve@mailinator.com");
      });

      await api("PUT", "", { rules: firstConfig().rules.map(({ mode: _, ...enforced }) => enforced) });
      expect((await signUp("mallory@mailinator.com")).status).toBe(403);

      // The page warns of this order: without its app, a sign-up fails and a login does not.
      await api("DELETE", "");
      expect((await signUp("grace@shop.test")).status).toBe(500);
      expect((await request(`${BASE}/sign-in/email`, account("ada"))).status).toBe(200);
    },
  },
};
