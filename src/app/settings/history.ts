/** Every version of an app's configuration, without its secrets. */
import { type AppConfig, type AppDocument, toDocument } from "../../config/app-config.ts";
import { upgradeDocument } from "../../config/upgrade.ts";
import { ServiceError } from "../../model/errors.ts";
import type { AppInstance, State } from "../instance.ts";

export interface VersionEntry {
  version: number;
  createdAt: number;
  /** `"admin"`, `"service"` or a key's id. Release 1 did not record it. */
  actor?: string | null;
}

/** Puts a new version in force. */
export function saveVersion({ storage, config }: State, next: AppConfig, actor: string | null, now: number): void {
  const document = JSON.stringify({ actor, ...toDocument(next) });
  storage.run("INSERT INTO versions (version, created_at, document) VALUES (?, ?, ?)", next.version, now, document);
  config.save(next, now);
}

/** Newest first. */
export function listVersions({ state }: AppInstance, below: number, limit: number): VersionEntry[] {
  const query = `SELECT version, created_at AS createdAt, json_extract(document, '$.actor') AS actor
    FROM versions WHERE version < ? ORDER BY version DESC LIMIT ?`;
  return state.storage.all(query, Math.min(below, state.config.current.version + 1), limit);
}

export function findVersion({ storage, config }: State, version: number): AppDocument {
  const { version: latest } = config.current;
  const [row] = storage.all<{ document: string }>("SELECT document FROM versions WHERE version = ?", version);
  if (!row) {
    throw new ServiceError("VersionNotFound", `There is no version ${version}; the app has versions 1 to ${latest}.`);
  }
  const { actor: _actor, ...document } = JSON.parse(row.document) as AppDocument & { actor?: string };
  return upgradeDocument(document);
}
