import type { JsonObject } from "../../../model/json/json.ts";
import { ask } from "../asking/ask.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { given, isBy, type Watchers, type Write, withId } from "../journal/writes.ts";
import type { Row } from "../payloads.ts";
import { currentBody, currentPath, signedInUserId } from "../request/endpoint.ts";
import { askAheadToAddMember } from "./members.ts";
import { organizationOf, previousOf, readOrganization } from "./payloads.ts";

function changed(change: string, row: Row, more?: JsonObject): Entry[] {
  const payload = { organization: organizationOf(row), ...more };
  return [{ events: () => [{ type: `after_organization_${change}`, payload }] }];
}

async function createOrganization(journal: Journal, { data, run }: Write<Row>): Promise<Row> {
  const { draft, idColumn } = withId(journal.auth, "organization", data);
  const organization = organizationOf(draft);
  await ask(journal, { type: "before_organization_create", payload: { organization } });
  if (currentPath() === "/organization/create") {
    // Refused later, the owner would leave an organization that nobody can reach, holding its slug.
    const options: { creatorRole?: string } | undefined = journal.auth.getPlugin("organization")?.options;
    const owner = { userId: signedInUserId() ?? currentBody().userId, role: options?.creatorRole || "owner" };
    await askAheadToAddMember(journal, organization, owner);
  }
  return journal.commit(
    () => run(idColumn),
    (row) => changed("create", row),
  );
}

async function updateOrganization(journal: Journal, { data, run, targets }: Write<Row>): Promise<Row> {
  const [old] = await targets();
  if (!old) return run();
  const organization = organizationOf({ ...old, ...given(data) });
  const previous = previousOf(organizationOf(old), organization);
  if (!previous) return run();
  await ask(journal, { type: "before_organization_update", payload: { organization, previous } });
  return journal.commit(run, (row) => (row ? changed("update", row, { previous }) : []));
}

async function askToDelete(journal: Journal, id: unknown): Promise<void> {
  const organization = journal.isFirst(`organization ${id}`) ? await readOrganization(journal, id) : undefined;
  if (organization)
    await ask(journal, { type: "before_organization_delete", payload: { organization }, endsAccess: true });
}

/** better-auth deletes the members first, which D1 cannot undo. They raise no events of their own. */
async function clearMembers(journal: Journal, { where, run }: Write<Row>): Promise<unknown> {
  const [only, ...others] = where;
  if (only?.field === "organizationId" && others.length === 0) await askToDelete(journal, only.value);
  return run();
}

async function deleteOrganizations(journal: Journal, write: Write<Row>): Promise<unknown> {
  const rows = isBy(write, "id") ? await write.targets() : [];
  for (const { id } of rows) await askToDelete(journal, id);
  return journal.commitDeletion(write.run, () => rows.flatMap((row) => changed("delete", row)));
}

export const ORGANIZATIONS: Watchers = {
  organization: { create: createOrganization, update: updateOrganization, delete: deleteOrganizations },
  member: { delete: clearMembers },
};
