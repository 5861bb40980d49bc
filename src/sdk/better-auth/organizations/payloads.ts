/** The organization plugin's rows as they appear in events. */
import { getCurrentAdapter } from "@better-auth/core/context";
import { checkJson } from "../../../model/json/intake.ts";
import { isJsonObject, type JsonObject } from "../../../model/json/json.ts";
import type { Journal } from "../journal/journal.ts";
import { changedKeys, pick, picture, plain, type Row, text } from "../payloads.ts";

/** End users choose an organization's metadata. Unbounded, it could make the service refuse to hear of a removal. */
const MAX_METADATA_LENGTH = 16_384;

/** better-auth stores it as text. `null` stands for what is too long, too deep or no JSON object. */
function metadataOf(column: unknown): JsonObject | null {
  const json = typeof column === "string" ? column : JSON.stringify(column ?? {});
  try {
    const metadata: unknown = json.length > MAX_METADATA_LENGTH ? undefined : (JSON.parse(json) ?? {});
    checkJson({ events: [{ payload: { organization: { metadata } } }] });
    return isJsonObject(metadata) ? metadata : null;
  } catch {
    return null;
  }
}

export function organizationOf(row: Row): Row {
  return {
    id: row.id,
    name: text(row.name),
    slug: text(row.slug),
    logo: picture(row.logo),
    metadata: metadataOf(row.metadata),
    created_at: plain(row.createdAt),
  };
}

export function memberOf(row: Row): Row {
  return {
    id: row.id,
    organization_id: String(row.organizationId),
    user_id: String(row.userId),
    role: text(row.role),
    created_at: plain(row.createdAt),
  };
}

export function invitationOf(row: Row): Row {
  return {
    id: row.id,
    organization_id: String(row.organizationId),
    email: text(row.email),
    role: text(row.role),
    status: text(row.status),
    inviter_id: String(row.inviterId),
    team_id: text(row.teamId),
    expires_at: plain(row.expiresAt),
  };
}

/** The old values of what an update changes, or nothing if handlers would see no change. */
export function previousOf(old: Row, next: Row): JsonObject | undefined {
  const keys = changedKeys(old, next, Object.keys(old));
  return keys.length > 0 ? pick(old, keys) : undefined;
}

export async function readOrganization(journal: Journal, id: unknown): Promise<Row | undefined> {
  const adapter = await getCurrentAdapter(journal.auth.adapter);
  const row = await adapter.findOne<Row>({ model: "organization", where: [{ field: "id", value: String(id) }] });
  return row ? organizationOf(row) : undefined;
}
