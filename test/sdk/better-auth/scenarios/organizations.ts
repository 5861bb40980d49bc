import { organization } from "better-auth/plugins";
import { describe, expect, test } from "vitest";
import { allow, deny } from "../../../support/receiver.ts";
import { clientLog } from "../support/logs.ts";
import { newEmail, on, payloadOf, typesOf } from "../support/site.ts";
import { FAILURES } from "./outages.ts";

export function organizations(openSite) {
  async function open({ include = "all", ...options } = {}) {
    const site = await openSite({
      pluginOptions: () => ({ include }),
      configure: () => ({ plugins: [organization({ teams: { enabled: true }, ...options })] }),
    });
    const owner = await site.signUp();
    const create = (more) => owner.visit("/organization/create", { name: "Acme", slug: crypto.randomUUID(), ...more });
    const created = await create({ metadata: { plan: "pro" } });
    const organizationId = created.body.id;
    const as = (person, path, body) => person.visit(`/organization/${path}`, { organizationId, ...body });
    const invite = (email, more) => as(owner, "invite-member", { email, role: "member", ...more });
    const join = async (role = "member") => {
      const person = await site.signUp();
      const invitationId = (await invite(person.email, { role })).body.id;
      return Object.assign(person, {
        memberId: (await as(person, "accept-invitation", { invitationId })).body.member.id,
      });
    };
    return { site, owner, create, created, organizationId, as, invite, join };
  }

  /** The BEFORE events have the payloads that the AFTER events have. */
  function expectPairs({ status, asked, events }, payloads) {
    const shown = (phase) => Object.entries(payloads).map(([name, payload]) => ({ type: `${phase}_${name}`, payload }));
    expect({ status, asked }).toMatchObject({ status: 200, asked: shown("before") });
    expect(events.filter(({ type }) => type !== "user_sync")).toMatchObject(shown("after"));
  }

  describe("organizations", () => {
    test("are created with their owner, changed and deleted", async () => {
      const { owner, created, organizationId: id, as } = await open();
      const organization = { id, name: "Acme", metadata: { plan: "pro" } };
      const member = { id: created.body.members[0].id, role: "owner", user_id: owner.id, organization_id: id };
      expectPairs(created, {
        organization_create: { organization },
        member_create: { organization, member, user: { id: owner.id } },
      });
      expect(created.context.user_id).toBe(owner.id);

      const renamed = await as(owner, "update", { data: { name: "Apex" } });
      expectPairs(renamed, { organization_update: { organization: { ...organization, name: "Apex" } } });
      expect(renamed.events[0].payload.previous).toEqual({ name: "Acme" });
      expect(await as(owner, "update", { data: { name: "Apex" } })).toMatchObject({ asked: [], events: [] });
      expectPairs(await as(owner, "delete"), { organization_delete: { organization: { id } } });
    });

    test("invitations are made, sent again, accepted, rejected and cancelled", async () => {
      const { site, owner, as, invite } = await open();
      const person = await site.signUp();
      const answer = async (by, path) =>
        as(by, `${path}-invitation`, { invitationId: (await invite(person.email)).body.id });
      const now = (status) => ({ invitation: { email: person.email, status }, previous: { status: "pending" } });
      expectPairs(await answer(person, "reject"), { invitation_update: now("rejected") });
      expectPairs(await answer(owner, "cancel"), { invitation_update: now("canceled") });
      expectPairs(await answer(person, "accept"), {
        invitation_update: now("accepted"),
        member_create: { user: { id: person.id } },
      });

      const email = newEmail();
      const invited = await invite(email);
      const invitation = { id: invited.body.id, email, role: "member", status: "pending", inviter_id: owner.id };
      expectPairs(invited, { invitation_create: { invitation } });
      expectPairs(await invite(email, { resend: true }), {
        invitation_update: { invitation, previous: { expires_at: invited.body.expiresAt } },
      });
    });

    test("members are added, promoted and removed, and leave", async () => {
      const { site, owner, organizationId, as, join } = await open();
      const [person, added] = [await join(), await site.signUp()];
      const addition = await site.watch(() =>
        site.auth.api.addMember({ body: { organizationId, userId: added.id, role: "member" } }),
      );
      expectPairs({ ...addition, status: 200 }, { member_create: { user: { id: added.id } } });
      expectPairs(await as(owner, "update-member-role", { memberId: person.memberId, role: "admin" }), {
        member_update: { member: { role: "admin" }, previous: { role: "member" }, user: { id: person.id } },
      });
      expectPairs(await as(owner, "remove-member", { memberIdOrEmail: added.email }), {
        member_delete: { cause: "removed", user: { id: added.id } },
      });
      expectPairs(await as(person, "leave"), { member_delete: { cause: "left", member: { id: person.memberId } } });
    });

    test("a denial of the later of two writes leaves neither", async () => {
      const { site, owner, create, organizationId, as, invite } = await open();
      const [person, slug] = [await site.signUp(), crypto.randomUUID()];
      const invitationId = (await invite(person.email)).body.id;
      await site.gate.reply(
        on("before_member_create", deny("No seats.")),
        on("before_organization_delete", deny("Unpaid.")),
        allow(),
      );

      for (const answer of [
        await create({ slug }),
        await as(person, "accept-invitation", { invitationId }),
        await as(owner, "delete"),
      ]) {
        expect(answer).toMatchObject({ status: 403, body: { code: "WEBHOOK_DISALLOWED" }, events: [] });
      }
      expect(await site.rows("organization", "slug", slug)).toEqual([]);
      expect(await site.rows("invitation", "id", invitationId)).toMatchObject([{ status: "pending" }]);
      expect(await site.rows("member", "organizationId", organizationId)).toMatchObject([{ userId: owner.id }]);
    });

    test("a member that a hook of the app's own changes is asked about as it will be", async () => {
      const { created } = await open({
        organizationHooks: { beforeAddMember: async () => ({ data: { role: "owner,admin" } }) },
      });
      expect(created.asked.at(-1).payload.member).toMatchObject({
        id: created.body.members[0].id,
        role: "owner,admin",
      });
    });

    test("better-auth can take back a member for whom the team has no room", async () => {
      const { site, organizationId, as, owner } = await open({ teams: { enabled: true, maximumMembersPerTeam: 1 } });
      const [{ id: teamId }] = await site.rows("team", "organizationId", organizationId);
      const person = await site.signUp();
      await site.gate.reply(on("before_member_delete", deny("Stay.")), allow());
      await expect(
        site.auth.api.addMember({ body: { organizationId, userId: person.id, role: "member", teamId } }),
      ).rejects.toThrow(/limit/i);
      expect(await site.rows("member", "userId", person.id)).toEqual([]);
      expect(typesOf(site.calls.at(-1).events)).toEqual(["after_member_create", "after_member_delete", "user_sync"]);

      const spare = (await as(owner, "create-team", { name: "Spare" })).body.id;
      await as(owner, "invite-member", { email: person.email, role: "member", teamId: spare });
      await site.gate.reply(deny("No."));
      expect(await as(owner, "remove-team", { teamId: spare })).toMatchObject({
        status: 200,
        events: [{ type: "after_invitation_update", payload: { previous: { team_id: spare } } }],
      });
    });

    test.each(FAILURES)("while %s, access can be taken away and not given", async (_, breakIt) => {
      const { site, owner, create, as, invite, join } = await open();
      const [admin, member] = [await join("admin"), await join()];
      const invitationId = (await invite(newEmail())).body.id;
      clientLog(site);
      await breakIt(site);

      for (const answer of [
        await create(),
        await invite(newEmail()),
        await as(owner, "update-member-role", { memberId: member.memberId, role: "admin" }),
      ]) {
        expect(answer).toMatchObject({ body: { code: "WEBHOOK_FAILED" }, events: [] });
      }
      const answers = [
        await as(owner, "update-member-role", { memberId: admin.memberId, role: "member" }),
        await as(owner, "remove-member", { memberIdOrEmail: admin.email }),
        await as(member, "leave"),
        await as(owner, "cancel-invitation", { invitationId }),
        await as(owner, "delete"),
      ];
      expect(answers.map(({ events }) => events[0].type)).toEqual([
        "after_member_update",
        "after_member_delete",
        "after_member_delete",
        "after_invitation_update",
        "after_organization_delete",
      ]);
    });

    test("inviting someone again in an outage keeps their invitation", async () => {
      const { site, invite } = await open({ cancelPendingInvitationsOnReInvite: true });
      const email = newEmail();
      await invite(email);
      site.down.add("before");
      expect((await invite(email)).status).toBe(503);
      expect(await site.rows("invitation", "email", email)).toMatchObject([{ status: "pending" }]);
    });

    test("metadata that the service would refuse is left out", async () => {
      const { site, create } = await open();
      const deep = JSON.parse(`${'{"a":'.repeat(70)}1${"}".repeat(70)}`);
      for (const metadata of [{ notes: "n".repeat(site.longest.text) }, deep]) {
        expect(
          payloadOf((await create({ metadata })).events, "after_organization_create").organization.metadata,
        ).toBeNull();
      }
    });

    test("raise nothing unless included", async () => {
      expect((await open({ include: ["factors"] })).created).toMatchObject({ status: 200, asked: [], events: [] });
    });
  });
}
