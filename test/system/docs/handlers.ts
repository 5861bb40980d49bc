import { expect } from "vitest";
import { eventually } from "../../support/wait.ts";
import { creation } from "./support/sign-up.ts";

export default {
  "handler.ts": {
    flags: ["nodejs_compat"],
    async run({ subscribe, api, request }) {
      await subscribe(["before_user_create", "before_token_create"]);
      const denied = await api("POST", "/before", creation({ email: "eve@blocked.example" }));
      expect(denied.body.error.info.reasons).toEqual([{ reason: "Use another address." }]);
      const allowed = await api("POST", "/before", creation({ metadata: { country: "NO" } }));
      expect(allowed.body.mutations).toEqual({ metadata: { country: "NO", plan: "trial" } });
      const token = { type: "before_token_create", payload: { user: { id: "u1" }, claims: { sub: "u1" } } };
      expect((await api("POST", "/before", token)).body.payload.claims).toEqual({ sub: "u1", plan: "trial" });
      expect((await request("/hook", creation({}))).status).toBe(401);
    },
  },

  "handler.test.ts": { assertsOnNode: true },

  "mirror.ts": {
    async run({ subscribe, api, sql, request }) {
      await sql("CREATE TABLE user_copies (id TEXT PRIMARY KEY, seq INTEGER, data TEXT)");
      await subscribe(["user_sync"]);
      const attempted = (id, count) =>
        eventually(
          async () =>
            (await api("GET", `/events/${id}`)).body.attempts.filter(({ status_code }) => status_code === 204).length >=
            count,
        );
      const events = ["Ada", "Grace"].map((name) => ({ type: "user_sync", payload: { user: { id: "u1", name } } }));
      const [older, newer] = (await api("POST", "/events", { events })).body.events;
      await attempted(older.id, 1);
      await attempted(newer.id, 1);

      await api("POST", `/events/${older.id}/redeliver`, {});
      await attempted(older.id, 2);
      expect((await request("/hook", events[0])).status).toBe(401);
      expect(await sql("SELECT * FROM user_copies")).toEqual([
        { id: "u1", seq: newer.seq, data: '{"id":"u1","name":"Grace"}' },
      ]);
    },
  },
};
