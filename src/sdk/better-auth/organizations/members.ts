import type { JsonObject } from "../../../model/json/json.ts";
import { askAndSave } from "../asking/ask.ts";
import { isDemotion } from "../asking/roles.ts";
import type { Entry } from "../journal/entries.ts";
import type { Journal } from "../journal/journal.ts";
import { given, isBy, type Watchers, type Write, withId } from "../journal/writes.ts";
import type { Row } from "../payloads.ts";
import { signedInUserId } from "../request/endpoint.ts";
import { memberOf, previousOf, readOrganization } from "./payloads.ts";

type Change = "create" | "update" | "delete";

async function askAbout(
  journal: Journal,
  change: Change,
  row: Row,
  more: JsonObject,
  endsAccess = false,
): Promise<void> {
  const user = await journal.readUser(String(row.userId));
  const payload = { ...more, member: memberOf(row) };
  if (user) await askAndSave(journal, { type: `before_member_${change}`, payload, endsAccess }, user);
}

function changed(change: Change, row: Row, more: JsonObject): Entry[] {
  const payload = { ...more, member: memberOf(row) };
  return [
    {
      userId: String(row.userId),
      // Nothing is known of what an app's roles allow, so any new role may allow less.
      endsAccess: change === "update",
      events: (user) => [{ type: `after_member_${change}`, payload: { ...payload, user } }],
    },
  ];
}

/** For a member that better-auth will add after a write that it cannot undo. */
export async function askAheadToAddMember(journal: Journal, organization: Row, member: JsonObject): Promise<void> {
  const planned = withId(journal.auth, "member", { ...member, organizationId: organization.id, createdAt: new Date() });
  await askAbout(journal, "create", planned.draft, { organization });
  journal.allowedMember = planned;
}

async function createMember(journal: Journal, { data, run }: Write<Row>): Promise<Row> {
  const organization = await readOrganization(journal, data.organizationId);
  if (!organization) return run();
  const allowed = journal.allowedMember;
  journal.allowedMember = undefined;
  // One of the app's own hooks may have changed the member since.
  const wasAllowed = allowed && ["userId", "role"].every((key) => String(allowed.draft[key]) === String(data[key]));
  const { draft, idColumn } = wasAllowed ? allowed : withId(journal.auth, "member", data);
  if (!wasAllowed) await askAbout(journal, "create", draft as Row, { organization });
  return journal.commit(
    () => run(idColumn),
    (row) => {
      journal.isFirst(`member ${row.id}`);
      return changed("create", row, { organization });
    },
  );
}

async function updateMember(journal: Journal, { data, run, targets }: Write<Row>): Promise<Row> {
  const [old] = await targets();
  const wanted = { ...old, ...given(data) } as Row;
  const previous = old && previousOf(memberOf(old), memberOf(wanted));
  const organization = previous && (await readOrganization(journal, wanted.organizationId));
  if (!organization) return run();
  const endsAccess = Object.keys(previous).join() === "role" && isDemotion(old.role, wanted.role);
  await askAbout(journal, "update", wanted, { organization, previous }, endsAccess);
  return journal.commit(run, (row) => (row ? changed("update", row, { organization, previous }) : []));
}

async function deleteMembers(journal: Journal, write: Write<Row>): Promise<unknown> {
  if (!isBy(write, "id", "userId")) return write.run();
  const entries: Entry[] = [];
  for (const row of await write.targets()) {
    const organization = await readOrganization(journal, row.organizationId);
    if (!organization) continue;
    const more = { organization, cause: signedInUserId() === String(row.userId) ? "left" : "removed" };
    // better-auth takes back a member that it has just added if the team is full. That must not be refused.
    if (journal.isFirst(`member ${row.id}`)) await askAbout(journal, "delete", row, more, true);
    entries.push(...changed("delete", row, more));
  }
  return journal.commitDeletion(write.run, () => entries);
}

export const MEMBERS: Watchers = { member: { create: createMember, update: updateMember, delete: deleteMembers } };
