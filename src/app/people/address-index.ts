import type { Link } from "../../model/people/mentions.ts";
import { identityIdIn, type People } from "../../model/people/names.ts";
import type { Owner, Ownership, Storage, StorageUse, Tx } from "../core/index.ts";

const COLUMNS = "owner, name, also, seen_at AS seenAt";
const INSERT = "INSERT OR IGNORE INTO links (owner, name, also, seen_at) VALUES (?, ?, ?, ?)";
/** A placeholder address can be shared by thousands. */
const MAX_OWNERS = 100;
const MAX_NAMES = 1000;
const NO_LIMIT = -1;

export interface LinkRow {
  owner: string;
  name: string;
  /** A second name. Most users come with an address and an identity, and one row for both is cheaper. */
  also: string | null;
  /** When the newest event that is known to bear it out was accepted. */
  seenAt: number;
}

export function namesIn({ name, also }: Pick<LinkRow, "name" | "also">): string[] {
  return also === null ? [name] : [name, also];
}

/** With its entries in the two indexes, and the part of each page that stays empty. */
export function bytesOfLink({ owner, name, also }: Omit<LinkRow, "seenAt">): number {
  const key = owner.length + name.length + 10;
  return Math.round(1.2 * (2 * key + (also === null ? 0 : key + 2 * also.length)));
}

/**
 * Which user has which identities and addresses. It is kept in the object, because it must outlast a move to another
 * database: a user who is known must never cost a second write.
 */
export class AddressIndex implements Owner {
  readonly owns: Ownership = { tables: ["links"], personalData: (tx, person) => this.#forget(tx, person) };
  readonly #storage: Storage;
  readonly #use: StorageUse;

  constructor(storage: Storage, use: StorageUse) {
    this.#storage = storage;
    this.#use = use;
  }

  /** Writes no row for a link that is known. The links must be distinct. */
  addLinks(tx: Tx, links: readonly Link[]): void {
    const known = `SELECT 1 FROM links WHERE owner = ?1 AND name = ?2
      UNION ALL SELECT 1 FROM links INDEXED BY links_also WHERE also = ?2 AND owner = ?1`;
    for (const [owner, own] of Map.groupBy(links, ([owner]) => owner)) {
      const names = own.map(([, name]) => name).filter((name) => this.#storage.all(known, owner, name).length === 0);
      while (names.length > 0) {
        const [name, also = null] = names.splice(0, 2) as [string, string?];
        this.#insert(tx, { owner, name, also, seenAt: tx.now });
      }
    }
  }

  /** One link in a row of its own. Writes nothing if the link is known. */
  addLink(tx: Tx, [owner, name]: Link, seenAt: number): void {
    this.#insert(tx, { owner, name, also: null, seenAt });
  }

  #insert(tx: Tx, row: LinkRow): void {
    if (!tx.run(INSERT, row.owner, row.name, row.also, row.seenAt)) return;
    this.#use.addRow(tx, "address_index_bytes", row.owner + row.name, bytesOfLink(row));
  }

  drop(tx: Tx, row: LinkRow): void {
    if (!tx.run("DELETE FROM links WHERE owner = ? AND name = ?", row.owner, row.name)) return;
    this.#use.removeRow(tx, "address_index_bytes", row.owner + row.name, bytesOfLink(row));
  }

  renew(tx: Tx, { owner, name, seenAt }: LinkRow): void {
    tx.run("UPDATE links SET seen_at = ? WHERE owner = ? AND name = ?", seenAt, owner, name);
  }

  /** The rows whose owner or first name starts with `prefix`, the last in order first. */
  startingWith(column: "owner" | "name", prefix: string, limit = NO_LIMIT): LinkRow[] {
    const query = `SELECT ${COLUMNS} FROM links
      WHERE ${column} >= ?1 AND ${column} < ?1 || char(0x10ffff) ORDER BY ${column} DESC LIMIT ?2`;
    return this.#storage.all(query, prefix, limit);
  }

  #rowsOf(owner: string, limit: number): LinkRow[] {
    return this.#storage.all(`SELECT ${COLUMNS} FROM links WHERE owner = ? LIMIT ?`, owner, limit);
  }

  namesOf(owner: string): string[] {
    return this.#rowsOf(owner, MAX_NAMES).flatMap(namesIn);
  }

  ownersOf(names: readonly string[]): string[] {
    const query = `SELECT owner FROM links WHERE name = ?1
      UNION ALL SELECT owner FROM links WHERE also = ?1 LIMIT ${MAX_OWNERS}`;
    return [
      ...new Set(names.flatMap((name) => this.#storage.all<{ owner: string }>(query, name).map(({ owner }) => owner))),
    ];
  }

  rowsAfter([owner, name]: Link, limit: number): LinkRow[] {
    const query = `SELECT ${COLUMNS} FROM links WHERE (owner, name) > (?, ?) ORDER BY 1, 2 LIMIT ?`;
    return this.#storage.all(query, owner, name, limit);
  }

  #forget(tx: Tx, { actors, subjects }: People): void {
    const owners = [...actors, ...subjects.filter((name) => identityIdIn(name) !== undefined)];
    for (const row of owners.flatMap((owner) => this.#rowsOf(owner, NO_LIMIT))) this.drop(tx, row);
  }
}
