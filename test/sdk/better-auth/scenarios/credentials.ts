import { apiKey } from "@better-auth/api-key";
import { jwt, oneTimeToken, organization } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { payloadOf } from "../support/site.ts";

const claimsOf = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url").toString());

export function credentials(openSite) {
  test("an API key's session and a one-time token make no new session, and so ask no handler", async () => {
    const plugins = [apiKey({ enableSessionForAPIKeys: true }), oneTimeToken()];
    const site = await openSite({ configure: () => ({ plugins }) });
    const person = await site.signUp();
    const { key } = (await person.request("/api-key/create", {})).body;
    const { token } = (await person.request("/one-time-token/generate")).body;

    for (const answer of [
      await site.browser().visit("/get-session", undefined, { "x-api-key": key }),
      await site.browser().visit("/one-time-token/verify", { token }),
    ]) {
      expect(answer).toMatchObject({ body: { user: { id: person.id } }, asked: [], events: [] });
    }
  });

  describe("API keys", () => {
    const open = (options) =>
      openSite({
        pluginOptions: () => ({ include: ["api_keys"] }),
        configure: () => ({ plugins: [organization(), apiKey(options)] }),
      });

    test("are reported without the key, and can be deleted in an outage", async () => {
      const site = await open();
      const person = await site.signUp();
      site.down.add("before");
      const { body, events } = await person.visit("/api-key/create", { name: "ci" });
      const [row] = await site.rows("apikey", "id", body.id);
      const payload = { user: expect.objectContaining({ id: person.id }), api_key: { id: body.id, name: "ci" } };
      const sync = expect.objectContaining({ type: "user_sync" });

      expect(events).toEqual([{ type: "after_api_key_create", payload }, sync]);
      expect((await person.visit("/api-key/delete", { keyId: body.id })).events).toEqual([
        { type: "after_api_key_delete", payload },
        sync,
      ]);
      for (const secret of [body.key, row.key]) expect(JSON.stringify(site.calls)).not.toContain(secret);
    });

    test("of an organization name no user", async () => {
      const person = await (await open({ references: "organization" })).signUp();
      const { id } = (await person.request("/organization/create", { name: "Acme", slug: crypto.randomUUID() })).body;
      const { body, events } = await person.visit("/api-key/create", { organizationId: id });
      expect(events).toEqual([
        { type: "after_api_key_create", payload: { organization_id: id, api_key: { id: body.id, name: null } } },
      ]);
    });

    test("that expired are reported as nobody's doing", async () => {
      const site = await open();
      const { id } = (await (await site.signUp()).request("/api-key/create", { name: "old" })).body;
      await site.update("apikey", id, "expiresAt = '2020-01-01 00:00:00'");
      const { events, context } = await site.watch(() => site.auth.api.deleteAllExpiredApiKeys());
      expect([payloadOf(events, "after_api_key_delete").api_key, context.user_id]).toEqual([{ id, name: "old" }, null]);
    });

    test("in a storage of their own are reported too", async () => {
      const values = new Map();
      const customStorage = {
        get: (key) => values.get(key),
        set: (key, value) => values.set(key, value),
        delete: (key) => values.delete(key),
      };
      const person = await (await open({ storage: "secondary-storage", customStorage })).signUp();
      const { body, events } = await person.visit("/api-key/create", { name: "ci" });
      expect(events[0].payload).toEqual({
        user: expect.objectContaining({ id: person.id }),
        api_key: { id: body.id, name: "ci" },
      });
      const deleted = await person.visit("/api-key/delete", { keyId: body.id });
      expect(deleted.events).toMatchObject([{ type: "after_api_key_delete", payload: { api_key: { id: body.id } } }]);
    });
  });

  describe("definePayload", () => {
    async function open(define = (hooks) => (signedIn) => hooks.definePayload(signedIn, { tier: 1 })) {
      const site = await openSite({
        configure: (hooks) => ({ plugins: [jwt({ jwt: { definePayload: define(hooks) } })] }),
      });
      return { site, person: await site.signUp() };
    }

    test("puts the handlers' claims in the token, beside better-auth's own", async () => {
      const { site, person } = await open((hooks) => hooks.definePayload);
      const { asked, body } = await person.visit("/token");
      const { claims } = asked[0].payload;
      expect(asked).toMatchObject([
        { type: "before_token_create", payload: { user: { id: person.id }, session: { id: expect.any(String) } } },
      ]);
      expect(claimsOf(body.token)).toMatchObject({ ...claims, email: person.email });

      await site.gate.reply(allow({ claims: { ...claims, plan: "pro" } }));
      expect(claimsOf((await person.visit("/token")).body.token)).toMatchObject({
        sub: person.id,
        email: person.email,
        plan: "pro",
      });
      expect(claimsOf((await person.visit("/get-session")).headers.get("set-auth-jwt")).plan).toBe("pro");
    });

    test.each([
      ["a denial", 403, deny("No tokens.")],
      ["a changed claim", 502, allow({ claims: { tier: 2 } })],
      ["a longer life", 500, allow({ claims: { tier: 1, exp: 9_999_999_999 } })],
      [
        "an integer too large",
        500,
        { body: '{"is_allowed":true,"mutations":{"claims":{"tier":1,"n":12345678901234567891}}}' },
      ],
    ])("%s gives no token, and the session stays", async (_, status, reply) => {
      const { site, person } = await open();
      await site.gate.reply(reply);
      expect((await person.visit("/token")).status).toBe(status);
      const { body, headers } = await person.visit("/get-session");
      expect([body.user.id, headers.get("set-auth-jwt")]).toEqual([person.id, null]);
    });
  });
}
