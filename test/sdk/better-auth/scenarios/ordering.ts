/** Each thing is reported once, and after what it depends on. */
import { organization } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { eventually } from "../../../support/wait.ts";
import { clientLog } from "../support/logs.ts";
import { newEmail, PASSWORD, typesOf } from "../support/site.ts";
import { withOutbox } from "./outbox.ts";

export function ordering(openSite) {
  describe.each([false, true])("with outbox: %s", (outbox) => {
    const open = (more) => openSite({ pluginOptions: () => ({ outbox, include: "all" }), configure: () => more });

    test("an organization that user.create.after makes is reported after its user", async () => {
      const after = ({ id }) => site.auth.api.createOrganization({ body: { name: "Own", slug: id, userId: id } });
      const site = await open({ plugins: [organization()], databaseHooks: { user: { create: { after } } } });
      const account = { email: newEmail(), password: PASSWORD, name: "Ada" };
      await site.watch(() => site.browser().request("/sign-up/email", account), { calls: 3 });

      const types = typesOf(site.sent()).filter((type) => type.startsWith("after_"));
      expect(types.filter((type) => type !== "after_session_create")).toEqual([
        "after_user_create",
        "after_organization_create",
        "after_member_create",
      ]);
      expect(types).toHaveLength(4);
      const { context } = site.calls.find(({ events }) => events?.[0].type === "after_organization_create");
      expect(context.req.path).toBe("/organization/create");
    });

    test.each(["/sign-out", "/revoke-sessions"])("three of %s at once report the session once", async (path) => {
      let gate = null;
      const before = async () => {
        if (gate && ++gate.arrived === 3) gate.resolve();
        await gate?.promise;
      };
      const site = await open({ databaseHooks: { session: { delete: { before } } } });
      // Drizzle's adapter is believed only once it has counted a deleted row.
      await (await site.signUp()).visit("/sign-out", {});
      const person = await site.signUp();
      gate = { ...Promise.withResolvers(), arrived: 0 };

      const { events } = await site.watch(() => Promise.all([1, 2, 3].map(() => person.request(path, {}))));
      expect(typesOf(events)).toEqual(["after_session_delete", "user_sync"]);
    });
  });

  test("an organization stays ahead of its first member through an outage", async () => {
    const site = await openSite(withOutbox(() => ({ plugins: [organization()] })));
    const person = await site.signUp();
    const logged = clientLog(site);
    site.down.add("after");
    await person.request("/organization/create", { name: "Own", slug: person.id });
    await eventually(() => logged("outbox_row_postponed").length > 0);
    site.down.clear();
    await site.hooks.relayAll();

    const types = typesOf(site.sent()).filter((type) => type.startsWith("after_"));
    expect(types.slice(2)).toEqual(["after_organization_create", "after_member_create"]);
  });
}
