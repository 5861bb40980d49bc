/** Every version of an app's configuration, without its secrets. */
import { type AppConfig, type SealedDocument, toDocument } from "../../config/app-config.ts";
import type { StoredUrl } from "../../config/sealed-urls.ts";
import { upgradeDocument } from "../../config/upgrade.ts";
import { ServiceError } from "../../model/errors.ts";
import { parsePlainJson, stringifyJson } from "../../model/json/json.ts";
import type { AppInstance, State } from "../instance.ts";

const STEP_VERSIONS = 200;
const STEP_CHARACTERS = 4_000_000;

export interface VersionEntry {
  version: number;
  createdAt: number;
  /** `"admin"`, `"service"` or a key's id. Release 1 did not record it. */
  actor?: string | null;
}

/** Puts a new version in force. */
export function saveVersion({ storage, config }: State, next: AppConfig, actor: string | null, now: number): void {
  const document = stringifyJson({ actor, ...toDocument(next) });
  storage.run("INSERT INTO versions (version, created_at, document) VALUES (?, ?, ?)", next.version, now, document);
  config.save(next);
}

/** Newest first. */
export function listVersions({ state }: AppInstance, below: number, limit: number): VersionEntry[] {
  const query = `SELECT version, created_at AS createdAt, json_extract(document, '$.actor') AS actor
    FROM versions WHERE version < ? ORDER BY version DESC LIMIT ?`;
  return state.storage.all(query, Math.min(below, state.config.current.version + 1), limit);
}

export function findVersion({ storage, config }: State, version: number): SealedDocument {
  const { version: latest } = config.current;
  const [row] = storage.all<{ document: string }>("SELECT document FROM versions WHERE version = ?", version);
  if (!row) {
    throw new ServiceError("VersionNotFound", `There is no version ${version}; the app has versions 1 to ${latest}.`);
  }
  const { actor: _actor, ...document } = parsePlainJson(row.document) as SealedDocument & { actor?: string };
  return upgradeDocument(document);
}

/** Rewrites how some versions after `version` store their URLs, and gives the last of them. Needs `configLock`. */
export async function rewriteUrls(
  instance: AppInstance,
  version: number,
  rewrite: (handler: StoredUrl) => Promise<StoredUrl>,
): Promise<number> {
  const next = "SELECT version, document FROM versions WHERE version > ? ORDER BY version LIMIT 1";
  let last = version;
  for (let characters = 0; characters < STEP_CHARACTERS && last < version + STEP_VERSIONS; ) {
    const [row] = instance.state.storage.all<{ version: number; document: string }>(next, last);
    if (!row) break;
    const document = parsePlainJson(row.document) as SealedDocument;
    const text = stringifyJson({ ...document, handlers: await Promise.all(document.handlers.map(rewrite)) });
    const update = "UPDATE versions SET document = ? WHERE version = ?";
    if (text !== row.document) instance.state.storage.run(update, text, row.version);
    characters += text.length;
    last = row.version;
  }
  return last;
}
