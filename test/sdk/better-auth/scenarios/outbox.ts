import { admin, twoFactor } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";
import { clientLog } from "../support/logs.ts";
import { PASSWORD, payloadOf, typesOf } from "../support/site.ts";

export const withOutbox = (configure) => ({ configure, pluginOptions: () => ({ outbox: true, include: "all" }) });
export const waiting = (site) => site.rows("authhooksOutbox", "app", site.app.id);

export function outbox(openSite) {
  describe("outbox: true", () => {
    test("sends each operation's events once, and keeps nothing", async () => {
      const site = await openSite(withOutbox(() => ({ plugins: [admin({ defaultRole: "admin" }), twoFactor()] })));
      const [boss, person] = [await site.signUp(), await site.signUp()];
      await person.request("/two-factor/enable", { password: PASSWORD });
      await site.update("user", person.id, "twoFactorEnabled = true");
      await site.browser().request("/sign-in/email", { email: person.email, password: PASSWORD });
      await boss.request("/admin/ban-user", { userId: person.id });
      await boss.request("/admin/remove-user", { userId: person.id });
      await eventually(async () => (await waiting(site)).length === 0);

      const signUp = ["after_user_create", "after_session_create"];
      expect(typesOf(site.sent()).filter((type) => type.startsWith("after_"))).toEqual([
        ...signUp,
        ...signUp,
        "after_user_update",
        "after_session_delete",
        "after_identity_delete",
        "after_user_delete",
      ]);
    });

    test("keeps a reset mail sealed through an outage, for relayAll", async () => {
      const site = await openSite(withOutbox());
      const { email, request } = await site.signUp();
      const logged = clientLog(site);
      site.down.add("after");
      await request("/request-password-reset", { email });
      await eventually(() => logged("outbox_row_postponed").length > 0);
      const [row] = await waiting(site);
      site.down.clear();

      expect(await site.hooks.relayAll()).toMatchObject({ postponed: 0, setAside: 0 });
      const token = payloadOf(site.sent(), "PasswordResetRequested").reset_token;
      expect(row.call).not.toContain(token);
      expect([await waiting(site), logged("after_call_lost")]).toEqual([[], []]);
      expect((await request("/reset-password", { token, newPassword: PASSWORD })).status).toBe(200);
    });

    test("is relayed by anyone's later request, in the order of the commits", async () => {
      const site = await openSite(withOutbox());
      const person = await site.signUp();
      clientLog(site);
      site.down.add("after");
      await Promise.all(
        ["B", "C"].map((name, turn) =>
          eventually(async () => (await waiting(site)).length === turn).then(() =>
            person.request("/update-user", { name }),
          ),
        ),
      );
      site.down.clear();

      await eventually(async () => (await site.browser().session()) === null && (await waiting(site)).length === 0);
      const names = site.sent().flatMap(({ payload }) => payload.profile?.name ?? []);
      expect([...new Set(names)]).toEqual(["B", "C"]);
    });

    test("sets aside a row that was sealed under another secret", async () => {
      const site = await openSite(withOutbox());
      const logged = clientLog(site);
      const data = { app: site.app.id, subject: "ada", call: "1.00ff", position: 1, turn: 1, setAside: false };
      await (await site.auth.$context).adapter.create({ model: "authhooksOutbox", data });
      expect(await site.hooks.relayAll()).toEqual({ sent: 0, setAside: 1, postponed: 0 });
      expect(await site.hooks.relayAll()).toEqual({ sent: 0, setAside: 0, postponed: 0 });
      expect(logged("outbox_row_set_aside")).toHaveLength(1);
    });

    test("reports a user only if the database kept it", async () => {
      const site = await openSite(withOutbox());
      await site.gate.reply(allow(), deny("Not yet."));
      const { email, signUp } = await site.signUp();
      const kept = await site.rows("user", "email", email);
      expect(payloadOf(signUp.events, "after_user_create")?.user.id).toBe(kept[0]?.id);
      expect(await waiting(site)).toEqual([]);
    });
  });
}
