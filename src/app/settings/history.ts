import { type AppConfig, type SealedDocument, toDocument } from "../../config/app-config.ts";
import { toStoredDocument } from "../../config/release-2.ts";
import type { StoredUrl } from "../../config/sealed-urls.ts";
import { upgradeDocument } from "../../config/upgrade.ts";
import { ServiceError } from "../../model/errors.ts";
import { parsePlainJson, stringifyJson } from "../../model/json/json.ts";
import { type Owner, type Ownership, type Storage, type StorageUse, type Tx, takePage } from "../core/index.ts";

const STEP_VERSIONS = 200;
const STEP_CHARACTERS = 4_000_000;

export interface VersionEntry {
  version: number;
  createdAt: number;
  /** `"admin"`, `"service"` or a key's id. Release 1 did not record it. */
  actor?: string | null;
}

type Row = { version: number; document: string };

/** Every version of an app's configuration, without its secrets. */
export class History implements Owner {
  // What an operator writes into the configuration is the operator's to remove.
  readonly owns: Ownership = { tables: ["versions"], personalData: "none" };
  readonly #storage: Storage;
  readonly #use: StorageUse;

  constructor(storage: Storage, use: StorageUse) {
    this.#storage = storage;
    this.#use = use;
  }

  add(tx: Tx, config: AppConfig, actor: string | null): void {
    const document = stringifyJson({ actor, ...toStoredDocument(toDocument(config)) });
    tx.run("INSERT INTO versions (version, created_at, document) VALUES (?, ?, ?)", config.version, tx.now, document);
    this.#use.addRow(tx, "history_bytes", `${config.id} ${config.version}`, document.length);
  }

  /** Newest first. */
  list(below: number, limit: number): VersionEntry[] {
    const query = `SELECT version, created_at AS createdAt, json_extract(document, '$.actor') AS actor
      FROM versions WHERE version < ? ORDER BY version DESC LIMIT ?`;
    return this.#storage.all(query, Math.min(below, Number.MAX_SAFE_INTEGER), limit);
  }

  /** Throws if there is no such version. */
  find(version: number): SealedDocument {
    const [row] = this.#storage.all<Row>("SELECT document FROM versions WHERE version = ?", version);
    if (!row) {
      const latest = this.list(Number.MAX_SAFE_INTEGER, 1)[0]?.version;
      throw new ServiceError("VersionNotFound", `There is no version ${version}; the app has versions 1 to ${latest}.`);
    }
    const { actor: _actor, ...document } = parsePlainJson(row.document) as SealedDocument & { actor?: string };
    return upgradeDocument(document);
  }

  /** One row at a time, because each can be 1.5 MB. */
  *#rowsAfter(version: number): Iterable<Row> {
    const query = "SELECT version, document FROM versions WHERE version > ? ORDER BY version LIMIT 1";
    for (let [row] = this.#storage.all<Row>(query, version); row; [row] = this.#storage.all<Row>(query, row.version))
      yield row;
  }

  /** Rewrites how one page of the versions after `version` store their URLs, and gives the last of those versions. */
  async rewriteUrls(version: number, rewrite: (handler: StoredUrl) => Promise<StoredUrl>): Promise<number> {
    const weight = { of: ({ document }: Row) => document.length, most: STEP_CHARACTERS };
    const { items } = takePage(this.#rowsAfter(version), { count: STEP_VERSIONS, weight });
    for (const row of items) {
      const document = parsePlainJson(row.document) as SealedDocument;
      const text = stringifyJson({ ...document, handlers: await Promise.all(document.handlers.map(rewrite)) });
      if (text === row.document) continue;
      this.#storage.write((tx) => tx.run("UPDATE versions SET document = ? WHERE version = ?", text, row.version));
    }
    return items.at(-1)?.version ?? version;
  }
}
