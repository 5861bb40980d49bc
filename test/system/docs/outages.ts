import { expect } from "vitest";
import { checkCron, checkSignUp } from "./support/sign-up.ts";

export default {
  "outbox.ts": {
    async run(stage) {
      await stage.sql(stage.sqlOf("outages")[0]);
      const hook = await checkSignUp(stage);
      await checkCron(stage, hook, async () => (await stage.request("/signup", {})).body.id);
    },
  },

  "relay.ts": {
    driver: `
      import { createClient } from "authhooks/client";
      import { relay } from "./relay.ts";
      export default {
        async fetch(_, env) {
          const hooks = createClient({ app: "shop", binding: env.WEBHOOKS });
          const rows = ["undeclared.type", "user_sync"].map((type, id) => {
            const operation = hooks.operation();
            operation.add({ type, payload: { user: { id: "u1" } } });
            return { id, call: operation.afterCall() };
          });
          const done = [];
          await relay(hooks, {
            waiting: async () => rows,
            remove: async (id) => done.push({ removed: id }),
            setAside: async (id, cause) => done.push({ setAside: id, cause }),
          });
          return Response.json(done);
        },
      };`,
    async run({ handler, request }) {
      const hook = await handler(["user_sync"]);
      expect((await request("/")).body).toEqual([
        { setAside: 0, cause: expect.stringContaining("undeclared.type") },
        { removed: 1 },
      ]);
      expect((await hook.got("user_sync")).payload).toEqual({ user: { id: "u1" } });
    },
  },
};
