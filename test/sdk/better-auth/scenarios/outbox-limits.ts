/** What the outbox must not get in the way of: large calls, the end of access, and the end user's answer. */
import { apiKey } from "@better-auth/api-key";
import { admin, organization } from "better-auth/plugins";
import { describe, expect, onTestFinished, test } from "vitest";
import { allow } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";
import { clientLog } from "../support/logs.ts";
import { PASSWORD, payloadOf, typesOf } from "../support/site.ts";
import { waiting, withOutbox } from "./outbox.ts";

/** Every insert into the outbox fails until the test ends. */
export async function breakOutbox(site) {
  clientLog(site);
  site.isOutboxBroken = true;
  await site.sql('ALTER TABLE "authhooksOutbox" RENAME COLUMN "turn" TO "gone"');
  onTestFinished(() => site.sql('ALTER TABLE "authhooksOutbox" RENAME COLUMN "gone" TO "turn"'));
}

async function addSessions(site, { id }, count) {
  const [early, late] = ["'2020-01-01 00:00:00'", "'2037-01-01 00:00:00'"];
  const row = (n) => `('${n}-${id}', '${n}-${id}', '${id}', '${"A".repeat(2048)}', ${late}, ${early}, ${early})`;
  const columns = 'id, token, "userId", "userAgent", "expiresAt", "createdAt", "updatedAt"';
  for (let n = 0; n < count; n++) await site.sql(`INSERT INTO "session" (${columns}) VALUES ${row(n)}`);
}

export function outboxLimits(openSite) {
  const open = (more) =>
    openSite(withOutbox(() => ({ plugins: [admin({ defaultRole: "admin" }), organization(), apiKey()], ...more })));
  const count = (site, type) => typesOf(site.sent()).filter((sent) => sent === type).length;

  describe("a call of more than MySQL's 64 KiB", () => {
    test.each([
      ["ban-user", 15],
      ["revoke-user-sessions", 120],
      ["remove-user", 120],
    ])("%s ends %i large sessions, and the outbox keeps each through an outage", async (path, sessions) => {
      const site = await open();
      const [boss, person] = [await site.signUp(), await site.signUp({ image: `data:,${"i".repeat(2000)}` })];
      await addSessions(site, person, sessions - 1);
      clientLog(site);
      site.down.add("after");

      expect((await boss.request(`/admin/${path}`, { userId: person.id })).status).toBe(200);
      expect(await site.rows("session", "userId", person.id)).toEqual([]);
      site.down.clear();
      await site.hooks.relayAll();
      await site.relayed();
      expect(count(site, "after_session_delete")).toBe(sessions);
      expect(await site.rows("authhooksOutbox", "subject", person.id)).toEqual([]);
      expect(site.log.join()).not.toContain("could not use its outbox");
    });

    test("a sign-up with much metadata arrives whole, in one call", async () => {
      const site = await open();
      const metadata = { notes: "aé漢🙂".repeat(10_000) };
      await site.gate.reply(allow({ metadata }), allow());
      const { id, signUp } = await site.signUp();

      expect([signUp.status, signUp.events.length]).toEqual([200, 6]);
      expect(payloadOf(signUp.events, "after_user_create").user.metadata).toEqual(metadata);
      expect(await site.rows("authhooksOutbox", "subject", id)).toEqual([]);
      expect(site.log.join()).not.toContain("could not use its outbox");
    });
  });

  test("while the outbox cannot be written, access ends all the same and its events go directly", async () => {
    const site = await open();
    const boss = await site.signUp();
    const people = [];
    for (let made = 0; made < 6; made++) people.push(await site.signUp());
    const [leaver, revoked, banned, removed, changer, member] = people;
    const create = () => boss.request("/organization/create", { name: "A", slug: boss.id });
    const { id: organizationId } = (await site.watch(create, { calls: 2 })).body;
    const body = { organizationId, userId: member.id, role: "admin" };
    const { id: memberId } = await site.watch(() => site.auth.api.addMember({ body }));
    const { id: keyId } = (await member.visit("/api-key/create", {})).body;
    const change = { currentPassword: PASSWORD, newPassword: "a new long password" };
    await breakOutbox(site);

    for (const [type, person, path, body] of [
      ["after_session_delete", leaver, "/sign-out", {}],
      ["after_session_delete", revoked, "/revoke-sessions", {}],
      ["after_user_update", boss, "/admin/ban-user", { userId: banned.id }],
      ["after_user_delete", boss, "/admin/remove-user", { userId: removed.id }],
      ["after_password_update", changer, "/change-password", change],
      ["after_api_key_delete", member, "/api-key/delete", { keyId }],
      ["after_member_update", boss, "/organization/update-member-role", { organizationId, memberId, role: "member" }],
      ["after_member_delete", boss, "/organization/remove-member", { organizationId, memberIdOrEmail: memberId }],
      ["after_organization_delete", boss, "/organization/delete", { organizationId }],
    ]) {
      const earlier = count(site, type);
      expect((await person.request(path, body)).status, path).toBe(200);
      await eventually(() => count(site, type) === earlier + 1, path);
    }
    for (const { id } of [leaver, revoked, banned, removed])
      expect(await site.rows("session", "userId", id)).toEqual([]);
    expect(site.log.join()).toContain("could not use its outbox");
    expect(site.log.join()).not.toContain(leaver.email);
  });

  describe("with an outbox, and only before_user_create asked", () => {
    const lean = { pluginOptions: () => ({ outbox: true, before: ["before_user_create"] }) };

    test("a sign-up waits for one call, and a login and a sign-out for none", async () => {
      const site = await openSite(lean);
      const release = Promise.withResolvers();
      site.delay = (method) => method === "after" && release.promise;
      // The plugin's own wait for after() is a timer of 2 s. Had it been set, nothing would now end it.
      const { setTimeout: realTimer } = globalThis;
      globalThis.setTimeout = (work, ms, ...rest) => (ms === 2000 ? 0 : realTimer(work, ms, ...rest));
      onTestFinished(() => {
        globalThis.setTimeout = realTimer;
      });

      const person = await site.signUp();
      const answers = [person.signUp, await person.signIn(person.email), await person.visit("/sign-out", {})];
      expect(answers.map(({ status, asked }) => [status, asked.length])).toEqual([
        [200, 1],
        [200, 0],
        [200, 0],
      ]);
      expect(await waiting(site)).toHaveLength(3);
      release.resolve();
      await site.relayed();
      expect(typesOf(site.sent()).filter((type) => type.startsWith("after_"))).toEqual([
        "after_user_create",
        "after_session_create",
        "after_session_create",
        "after_session_delete",
      ]);
    });

    test("a login works in an outage, and is reported afterwards", async () => {
      const site = await openSite(lean);
      const { email } = await site.signUp();
      clientLog(site);
      site.down.add("before").add("after");
      expect((await site.browser().signIn(email)).status).toBe(200);
      site.down.clear();
      await site.hooks.relayAll();
      expect(count(site, "after_session_create")).toBe(2);
    });
  });
}
