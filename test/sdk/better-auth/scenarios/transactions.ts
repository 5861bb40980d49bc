/** What holds only where the adapter has transactions. */
import { describe, expect, test } from "vitest";
import { allow } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";
import { newEmail, on, PASSWORD, payloadOf } from "../support/site.ts";
import { waiting, withOutbox } from "./outbox.ts";
import { breakOutbox } from "./outbox-limits.ts";

export function transactions(openSite) {
  describe("with transactions, the outbox commits with the change", () => {
    test("a change that gives access does not happen if its events cannot be stored", async () => {
      const site = await openSite(withOutbox());
      const person = await site.signUp();
      await breakOutbox(site);

      const stranger = await site.signUp();
      const answers = [
        stranger.signUp,
        await site.browser().signIn(person.email),
        await person.visit("/update-user", { name: "Grace" }),
      ];
      for (const answer of answers) expect(answer).toMatchObject({ status: 500, events: [] });
      expect(await site.rows("user", "email", stranger.email)).toEqual([]);
      expect(await site.rows("user", "id", person.id)).toMatchObject([{ name: "Ada" }]);
      expect(await site.rows("session", "userId", person.id)).toHaveLength(1);
    });

    test("a request that stops right after its commit has left its events", async () => {
      const databaseHooks = { user: { create: { after: () => new Promise(() => {}) } } };
      const site = await openSite(withOutbox(() => ({ databaseHooks })));
      const email = newEmail();
      site.browser().request("/sign-up/email", { email, password: PASSWORD, name: "Ada" });
      await eventually(async () => (await waiting(site)).length === 1);

      expect(await site.hooks.relayAll()).toMatchObject({ sent: 1 });
      expect(payloadOf(site.sent(), "after_user_create").user.email).toBe(email);
    });

    test("so does a transaction that the app begins on the adapter itself", async () => {
      const site = await openSite(withOutbox());
      const { id } = await site.signUp();
      const { adapter } = await site.auth.$context;
      const rename = (name, end) =>
        adapter.transaction((inner) =>
          inner.update({ model: "user", where: [{ field: "id", value: id }], update: { name } }).then(end),
        );
      await expect(rename("Eve", () => Promise.reject(new Error("Undo.")))).rejects.toThrow("Undo.");
      await rename("Grace");
      expect(site.sent().flatMap(({ payload }) => payload.profile ?? [])).toEqual([{ name: "Grace" }]);
    });
  });

  describe("a slow handler", () => {
    test.each([
      [
        "password",
        (site) => site.browser().request("/sign-up/email", { email: newEmail(), password: PASSWORD, name: "" }),
      ],
      ["OAuth", (site) => site.browser().throughProvider("/sign-in/social", newEmail(), { calls: Infinity })],
    ])("holds no connection for more %s sign-ups than the pool has connections", async (_, signUp) => {
      const site = await openSite({ pluginOptions: () => ({ outbox: true, before: ["before_user_create"] }) });
      const person = await site.signUp();
      const release = Promise.withResolvers();
      let asked = 0;
      site.delay = (method) => method === "before" && ++asked && release.promise;
      const signUps = Array.from({ length: 12 }, () => signUp(site));
      await eventually(() => asked === 12);

      expect((await person.session()).user.id).toBe(person.id);
      release.resolve();
      await Promise.all(signUps);
      await site.relayed();
      expect(site.sent().filter(({ type }) => type === "after_user_create")).toHaveLength(13);
    });

    test("that must be asked inside a transaction gets only timeoutInTransactionMs", async () => {
      const site = await openSite({ pluginOptions: () => ({ timeoutInTransactionMs: 100 }) });
      await site.gate.reply(on("before_session_create", { hang: true }), { ...allow(), delayMs: 200 });
      const { email, signUp } = await site.signUp();
      await site.gate.release();

      expect(signUp).toMatchObject({ status: 504, body: { code: "WEBHOOK_FAILED" }, events: [] });
      expect(signUp.asked[0].type).toBe("before_user_create");
      expect(site.log.join()).toContain("timeoutInTransactionMs");
      expect(await site.rows("user", "email", email)).toEqual([]);
    });
  });
}
