/** A directory that provisions users through better-auth's SCIM plugin, which needs transactions. */
import { scim } from "@better-auth/scim";
import { describe, expect, test } from "vitest";
import { newEmail, ORIGIN, payloadOf, typesOf } from "../../sdk/better-auth/support/site.ts";

const TOKEN = "a-token-of-the-company-directory-with-enough-characters";

export const scimPlugin = () =>
  scim({ connections: [{ id: "directory", credentials: [{ type: "bearer", id: "first", token: TOKEN }] }] });

export function directories(openSite) {
  describe.each([false, true])("SCIM, with outbox: %s", (outbox) => {
    async function open() {
      const site = await openSite({
        pluginOptions: () => ({ outbox, include: "all" }),
        configure: () => ({ plugins: [scimPlugin()] }),
      });
      const send = (method, path, body) =>
        site.watch(async () => {
          const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/scim+json" };
          const init = { method, headers, body: JSON.stringify(body) };
          const response = await site.auth.handler(new Request(`${ORIGIN}/api/auth/scim/v2/Users${path}`, init));
          const text = await response.text();
          expect(response.ok, text).toBe(true);
          return text ? { id: JSON.parse(text).id } : {};
        });
      const email = newEmail();
      const person = { userName: email, externalId: email, emails: [{ value: email, primary: true }] };
      const provision = (fields) =>
        send("POST", "", { schemas: ["urn:ietf:params:scim:schemas:core:2.0:User"], ...person, ...fields });
      const setActive = (id, value) =>
        send("PATCH", `/${id}`, {
          schemas: ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
          Operations: [{ op: "replace", path: "active", value }],
        });
      const logIn = ({ events }) =>
        site.watch(async () =>
          (await site.auth.$context).internalAdapter.createSession(payloadOf(events, "user_sync").user.id),
        );
      return { provision, setActive, logIn, remove: (id) => send("DELETE", `/${id}`) };
    }

    test("deactivation sets is_disabled and ends sessions, and activation clears it", async () => {
      const { provision, setActive, logIn } = await open();
      const created = await provision();
      await logIn(created);
      const [off, on] = [await setActive(created.id, false), await setActive(created.id, true)];

      expect(typesOf(off.events)).toEqual(["after_user_update", "after_session_delete", "user_sync"]);
      expect(typesOf(on.events)).toEqual(["after_user_update", "user_sync"]);
      for (const [{ events }, is_disabled] of [
        [off, true],
        [on, false],
      ]) {
        expect(payloadOf(events, "after_user_update")).toMatchObject({ reason: "administrative", is_disabled });
        expect(payloadOf(events, "user_sync").user.is_disabled).toBe(is_disabled);
      }
    });

    test("a user who is provisioned as inactive is disabled from the start", async () => {
      const { events } = await (await open()).provision({ active: false });
      expect(payloadOf(events, "after_user_create").user.is_disabled).toBe(true);
      expect(typesOf(events)).not.toContain("after_user_update");
    });

    test("deletion is a deletion, and a user who is provisioned again is created again", async () => {
      const { provision, logIn, remove } = await open();
      const created = await provision();
      const { id } = payloadOf(created.events, "after_user_create").user;
      await logIn(created);
      const { events } = await remove(created.id);

      expect(payloadOf(events, "after_user_delete").user.id).toBe(id);
      expect(payloadOf(events, "after_session_delete").cause).toBe("user_deleted");
      expect(payloadOf(events, "user_sync").user).toMatchObject({ id, is_deleted: true });
      expect(payloadOf((await provision()).events, "after_user_create").user).toMatchObject({ id, is_disabled: false });
    });
  });
}
