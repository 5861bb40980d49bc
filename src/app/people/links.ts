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

export interface LinkRow {
  owner: string;
  name: string;
  /** When the newest event that is known to bear it out was accepted. */
  seenAt: number;
}

/** Writes no row for a link that is known. */
export function addLinks(storage: Storage, links: readonly Link[], now: number): void {
  const query = "INSERT OR IGNORE INTO links VALUES (?, ?, ?)";
  for (const [owner, name] of links) storage.run(query, owner, name, now);
}

export function namesOf(storage: Storage, owner: string): string[] {
  const query = `SELECT name FROM links WHERE owner = ? LIMIT ${MAX_NAMES}`;
  return storage.all<{ name: string }>(query, owner).map(({ name }) => name);
}

export function ownersOf(storage: Storage, names: readonly string[]): string[] {
  const query = `SELECT owner FROM links WHERE name = ? LIMIT ${MAX_OWNERS}`;
  return [...new Set(names.flatMap((name) => storage.all<{ owner: string }>(query, name).map(({ owner }) => owner)))];
}

export function dropOwners(storage: Storage, owners: readonly string[]): void {
  storage.run(`DELETE FROM links WHERE owner ${AMONG}`, JSON.stringify(owners));
}

export function linksAfter(storage: Storage, [owner, name]: Link, limit: number): LinkRow[] {
  const query = "SELECT owner, name, seen_at AS seenAt FROM links WHERE (owner, name) > (?, ?) ORDER BY 1, 2 LIMIT ?";
  return storage.all(query, owner, name, limit);
}

export function renewLink(storage: Storage, { owner, name, seenAt }: LinkRow): void {
  storage.run("UPDATE links SET seen_at = ? WHERE owner = ? AND name = ?", seenAt, owner, name);
}

export function dropLink(storage: Storage, { owner, name }: LinkRow): void {
  storage.run("DELETE FROM links WHERE owner = ? AND name = ?", owner, name);
}
