/** Databases with other tables than the usual ones. */
import { expect, test } from "vitest";
import { newEmail, payloadOf, schemaOptions, typesOf } from "../../sdk/better-auth/support/site.ts";
import { allow, deny } from "../../support/receiver.ts";
import { eventually } from "../../support/wait.ts";
import { createDatabase } from "../support/stack.ts";

export function otherSchemas() {
  test("with serial ids, erasing user 1 leaves the events of whoever has account 1", async () => {
    const advanced = { database: { generateId: "serial" } };
    const openSite = await createDatabase({ ...schemaOptions(), advanced });
    const site = await openSite({ configure: () => ({ advanced }), pluginOptions: () => ({ outbox: true }) });
    const { internalAdapter } = await site.auth.$context;
    const first = await site.watch(() => internalAdapter.createUser({ email: newEmail(), name: "Kim" }));
    const second = await site.browser().throughProvider("/sign-in/social", newEmail(), { calls: 2 });
    const { user, identities } = payloadOf(second.events, "after_user_create");
    expect([first.id, user.id, identities.map(({ id }) => id)]).toEqual(["1", "2", ["2", "account:1"]]);

    const stored = async () =>
      typesOf((await site.app.api("GET", "/events")).events.filter(({ erased }) => !erased)).sort();
    expect(await stored()).toEqual(typesOf(site.sent()).sort());
    expect((await site.app.api("DELETE", "/users/1")).ok).toBe(true);
    await eventually(async () => (await site.app.api("GET", "/users/1")).erasure === "completed");
    expect(await stored()).toEqual(typesOf(site.sent().slice(first.events.length)).sort());

    await site.gate.reply(deny("Closed."));
    const { email } = await site.signUp();
    const refusal = await eventually(async () =>
      (await site.app.api("GET", "/decisions")).decisions.find((decision) => decision.email === email),
    );
    expect(refusal.user_id).toBeNull();
  });

  test("with metadata: false, the plugin works on tables that were made without it", async () => {
    const openSite = await createDatabase({});
    const site = await openSite({ pluginOptions: () => ({ metadata: false }) });
    const person = await site.signUp();
    const answers = [person.signUp, await person.signIn(person.email), await person.visit("/sign-out", {})];
    for (const { status, events } of answers) {
      expect([status, payloadOf(events, "user_sync").user.metadata]).toEqual([200, {}]);
    }

    await site.gate.reply(allow({ metadata: { plan: "trial" } }));
    expect((await site.signUp()).signUp).toMatchObject({ status: 500, body: { code: "WEBHOOK_FAILED" } });
    expect(site.log.join()).toContain("metadata: false");
  });
}
