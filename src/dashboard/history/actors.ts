import type { AppKey } from "../../model/admin/scopes.ts";
import type { PageContext } from "../context.ts";
import { apiPath } from "../request/paths.ts";

export interface VersionList {
  versions: { version: number; created_at: string; actor: string | null }[];
  next_cursor: string | null;
}

/** Says who made a version. Only the admin token may list keys, so other viewers see a key's id. */
export async function actorNames(c: PageContext): Promise<(actor: string) => string> {
  const { keys } = c.var.viewer.isAdmin ? await c.var.api.get<{ keys: AppKey[] }>(apiPath(c, "keys")) : { keys: [] };
  return (actor) => {
    if (actor === "admin") return "the admin token";
    if (actor === "service") return "the service itself";
    return `the key ${keys.find(({ id }) => id === actor)?.name ?? actor}`;
  };
}
