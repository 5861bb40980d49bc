import { expect } from "vitest";
import { eventually } from "../../support/wait.ts";

export default {
  "import-users.ts": {
    driver: `
      import { importUsers } from "./import-users.ts";
      export default {
        async fetch(request) {
          const { url, key, users } = await request.json();
          await importUsers(url, key, users);
          return new Response();
        },
      };`,
    async run({ api, url, request, handler, firstConfig }) {
      const { handlers, ...settings } = firstConfig();
      // Paused, the page's own handler is sent nothing.
      expect((await api("PUT", "", { ...settings, handlers: [{ ...handlers[0], enabled: false }] })).status).toBe(200);
      const hook = await handler(handlers[0].events);
      const { key } = (await api("POST", "/keys", { scopes: ["publish"] })).body;

      const users = Array.from({ length: 101 }, (_, n) => ({ id: `u${n}`, email: `u${n}@shop.test`, name: "U" }));
      expect((await request("/", { url, key, users })).status).toBe(200);
      await eventually(() => hook.received.length >= users.length);
      const inOrder = hook.received.toSorted((a, b) => a.seq - b.seq);
      expect(inOrder.map(({ type, payload }) => [type, payload.user])).toEqual(
        users.map((user) => ["user_import", user]),
      );
      expect((await api("GET", "/events?email=u100@shop.test")).body.events).toHaveLength(1);
    },
  },
};
