import { expect } from "vitest";
import { creation, TRIAL } from "./support/sign-up.ts";

export default {
  "worker.ts": {
    isService: true,
    async run({ handler, api }) {
      const hook = await handler(["before_user_create", "after_user_create"], TRIAL);
      const { payload } = (await api("POST", "/before", creation({}))).body;
      await api("POST", "/events", { events: [{ type: "after_user_create", payload }] });
      expect((await hook.got("after_user_create")).payload.user).toMatchObject(TRIAL);
    },
  },
};
