import type { JsonObject } from "../../../model/json/json.ts";
import { ask } from "../asking/ask.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { given, type Watchers, type Write, withId } from "../journal/writes.ts";
import type { Row } from "../payloads.ts";
import { currentPath, signedInUserId } from "../request/endpoint.ts";
import { askAheadToAddMember } from "./members.ts";
import { invitationOf, previousOf, readOrganization } from "./payloads.ts";

function changed(change: "create" | "update", row: Row, more: JsonObject): Entry[] {
  const payload = { ...more, invitation: invitationOf(row) };
  const endsAccess = row.status === "canceled" || row.status === "rejected";
  return [{ endsAccess, events: () => [{ type: `after_invitation_${change}`, payload }] }];
}

async function createInvitation(journal: Journal, { data, run }: Write<Row>): Promise<Row> {
  const organization = await readOrganization(journal, data.organizationId);
  if (!organization) return run();
  const { draft, idColumn } = withId(journal.auth, "invitation", data);
  await ask(journal, { type: "before_invitation_create", payload: { organization, invitation: invitationOf(draft) } });
  return journal.commit(
    () => run(idColumn),
    (row) => changed("create", row, { organization }),
  );
}

/** Reopening an invitation whose member could not be added, and dropping a deleted team, only follow other writes. */
function onlyFollows(status: unknown): boolean {
  const path = currentPath();
  return path === "/organization/remove-team" || (path === "/organization/accept-invitation" && status === "pending");
}

async function updateInvitation(journal: Journal, { data, run, targets }: Write<Row>): Promise<Row> {
  const [old] = await targets();
  const invitation = invitationOf({ ...old, ...given(data) } as Row);
  const previous = old && previousOf(invitationOf(old), invitation);
  const organization = previous && (await readOrganization(journal, old.organizationId));
  if (!organization) return run();

  const { status, role } = invitation;
  if (!onlyFollows(status)) {
    // A new invitation may cancel the old one first. In an outage that would leave neither.
    const endsAccess =
      (status === "canceled" || status === "rejected") && currentPath() !== "/organization/invite-member";
    await ask(journal, {
      type: "before_invitation_update",
      payload: { organization, invitation, previous },
      endsAccess,
    });
  }
  if (currentPath() === "/organization/accept-invitation" && status === "accepted") {
    await askAheadToAddMember(journal, organization, { userId: signedInUserId(), role });
  }
  return journal.commit(run, (row) => (row ? changed("update", row, { organization, previous }) : []));
}

export const INVITATIONS: Watchers = { invitation: { create: createInvitation, update: updateInvitation } };
