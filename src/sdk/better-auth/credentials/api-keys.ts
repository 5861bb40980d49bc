import { getCurrentAdapter } from "@better-auth/core/context";
import { isAPIError } from "better-auth/api";
import { isJsonObject } from "../../../model/json/json.ts";
import type { Entry } from "../journal/entries.ts";
import { Journal } from "../journal/journal.ts";
import { isBy, type Watchers, type Write } from "../journal/writes.ts";
import { type Row, text } from "../payloads.ts";
import type { Answered } from "../request/answer.ts";
import { emptyContext } from "../request/context.ts";
import { currentBody, currentPath } from "../request/endpoint.ts";
import { keepAlive } from "../sending/background.ts";

type Change = "create" | "delete";

/** A key has one column for its user or its organization. Where both count their ids from 1, it may fit either. */
async function ownerOf(journal: Journal, { referenceId }: Row): Promise<{ userId?: string; organizationId?: string }> {
  if (referenceId == null) return {};
  const id = String(referenceId);
  if (!journal.auth.hasPlugin("organization")) return (await journal.readUser(id)) ? { userId: id } : {};
  const adapter = await getCurrentAdapter(journal.auth.adapter);
  const isOrganization = await adapter.findOne({ model: "organization", where: [{ field: "id", value: id }] });
  const isUser = await journal.readUser(id);
  if (!isUser || !isOrganization) return isUser ? { userId: id } : isOrganization ? { organizationId: id } : {};
  if (currentPath() !== "/api-key/create") return {};
  return currentBody().organizationId === id ? { organizationId: id } : { userId: id };
}

/** Gives the function that makes the entry once the key's row is known. */
async function entryFor(journal: Journal, change: Change, key: Row): Promise<(row: Row) => Entry> {
  const { userId, organizationId } = await ownerOf(journal, key);
  journal.isFirst(`api key ${change}`);
  return ({ id, name }) => {
    const payload = { api_key: { id, name: text(name) }, ...(organizationId && { organization_id: organizationId }) };
    return {
      userId,
      events: (user) => [{ type: `after_api_key_${change}`, payload: { ...(user && { user }), ...payload } }],
    };
  };
}

async function createKey(journal: Journal, { data, run }: Write<Row>): Promise<Row> {
  const entryOf = await entryFor(journal, "create", data as Row);
  return journal.commit(run, (row) => [entryOf(row)]);
}

async function deleteKeys(journal: Journal, write: Write<Row>): Promise<unknown> {
  const entries: Entry[] = [];
  for (const row of await write.targets()) entries.push((await entryFor(journal, "delete", row))(row));
  return entries.length > 0 ? journal.commitDeletion(write.run, () => entries) : write.run();
}

/** better-auth clears out expired keys during anyone's request, and does not wait for that. */
async function deleteExpiredKeys({ setup, auth }: Journal, write: Write<Row>): Promise<unknown> {
  const journal = new Journal(setup, "open", emptyContext());
  const deleting = deleteKeys(journal, write).finally(() => journal.close());
  await keepAlive(auth, Promise.allSettled([deleting]));
  return deleting;
}

/** Keys that are kept only in the secondary storage pass no adapter, so their events come from the answer. */
export async function reportUnseenKey(journal: Journal, { path, context }: Answered): Promise<void> {
  const change = path === "/api-key/create" ? "create" : path === "/api-key/delete" ? "delete" : undefined;
  const { returned } = context;
  if (!change || !journal.setup.groups.has("api_keys") || isAPIError(returned) || !isJsonObject(returned)) return;
  if (!journal.isFirst(`api key ${change}`)) return;
  const key = (change === "create" ? returned : { id: currentBody().keyId }) as Row;
  await journal.record((await entryFor(journal, change, key))(key));
}

export const API_KEYS: Watchers = {
  apikey: {
    create: createKey,
    delete: (journal, write) => (isBy(write, "id", "referenceId") ? deleteKeys : deleteExpiredKeys)(journal, write),
  },
};
