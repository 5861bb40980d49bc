/**
 * The address index: which user has which identities and addresses. It is kept in the object, because it must outlast
 * a move to another database: a user who is known must never cost a second write.
 */
import type { Link } from "../../model/people/mentions.ts";
import type { Storage } from "../storage/storage.ts";

const AMONG = "IN (SELECT value FROM json_each(?))";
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

/** Writes no row for a link that is known. The links must be distinct. */
export function addLinks(storage: Storage, links: readonly Link[], now: number): void {
  for (const [owner, own] of Map.groupBy(links, ([owner]) => owner)) {
    const known = `SELECT 1 FROM links WHERE owner = ?1 AND name = ?2
      UNION ALL SELECT 1 FROM links INDEXED BY links_also WHERE also = ?2 AND owner = ?1`;
    const names = own.map(([, name]) => name).filter((name) => storage.all(known, owner, name).length === 0);
    while (names.length > 0) {
      const [name, also = null] = names.splice(0, 2) as [string, string?];
      storage.run("INSERT INTO links VALUES (?, ?, ?, ?)", owner, name, also, now);
    }
  }
}

/** One link in a row of its own. Writes nothing if the link is known. */
export function addLink(storage: Storage, [owner, name]: Link, seenAt: number): void {
  storage.run("INSERT OR IGNORE INTO links VALUES (?, ?, NULL, ?)", owner, name, seenAt);
}

function linksStartingWith(storage: Storage, column: "owner" | "name", prefix: string, limit: number): LinkRow[] {
  const query = `SELECT owner, name, also, seen_at AS seenAt FROM links
    WHERE ${column} >= ?1 AND ${column} < ?1 || char(0x10ffff) ORDER BY ${column} DESC LIMIT ?2`;
  return storage.all(query, prefix, limit);
}

/** The rows whose first name starts with `prefix`, the last in order first. */
export function linksByName(storage: Storage, prefix: string, limit = NO_LIMIT): LinkRow[] {
  return linksStartingWith(storage, "name", prefix, limit);
}

export function linksByOwner(storage: Storage, prefix: string): LinkRow[] {
  return linksStartingWith(storage, "owner", prefix, NO_LIMIT);
}

export function namesIn({ name, also }: Pick<LinkRow, "name" | "also">): string[] {
  return also === null ? [name] : [name, also];
}

export function namesOf(storage: Storage, owner: string): string[] {
  return storage
    .all<LinkRow>(`SELECT name, also FROM links WHERE owner = ? LIMIT ${MAX_NAMES}`, owner)
    .flatMap(namesIn);
}

export function ownersOf(storage: Storage, names: readonly string[]): string[] {
  const query = `SELECT owner FROM links WHERE name = ?1
    UNION ALL SELECT owner FROM links WHERE also = ?1 LIMIT ${MAX_OWNERS}`;
  return [...new Set(names.flatMap((name) => storage.all<{ owner: string }>(query, name).map(({ owner }) => owner)))];
}

export function dropOwners(storage: Storage, owners: readonly string[]): void {
  storage.run(`DELETE FROM links WHERE owner ${AMONG}`, JSON.stringify(owners));
}

export function linksAfter(storage: Storage, [owner, name]: Link, limit: number): LinkRow[] {
  const query = `SELECT owner, name, also, seen_at AS seenAt FROM links
    WHERE (owner, name) > (?, ?) ORDER BY 1, 2 LIMIT ?`;
  return storage.all(query, owner, name, limit);
}

export function renewLink(storage: Storage, { owner, name, seenAt }: LinkRow): void {
  storage.run("UPDATE links SET seen_at = ? WHERE owner = ? AND name = ?", seenAt, owner, name);
}

export function dropLink(storage: Storage, { owner, name }: LinkRow): void {
  storage.run("DELETE FROM links WHERE owner = ? AND name = ?", owner, name);
}
