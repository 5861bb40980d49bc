/**
 * The three ways in which an event names a person. A user's name is their id. The other two are marked, so that all
 * three can share an event's subject column and its index. The marks are a storage format.
 */
import { MAX_ADDRESS_LENGTH, MAX_GIVEN_ID_LENGTH } from "../admin/people-views.ts";
import { idText } from "../events/ids.ts";

const IDENTITY_MARK = "\u001fi";
const ADDRESS_MARK = "\u001fa";

/** An id of the caller's own, if it is one that can be searched for. */
export function readId(value: unknown): string | undefined {
  const id = idText(value);
  return id && id.length <= MAX_GIVEN_ID_LENGTH ? id.toWellFormed() : undefined;
}

export function isAddress(value: unknown): value is string {
  return typeof value === "string" && value.length <= MAX_ADDRESS_LENGTH && value.includes("@");
}

/** The form in which addresses are compared. A space stands for a +, which a query string turns into one. */
export function foldAddress(address: string): string {
  return address.trim().toWellFormed().normalize().toLowerCase().replaceAll(" ", "+");
}

export function identityName(id: string): string {
  return IDENTITY_MARK + id;
}

export function addressName(address: string): string {
  return ADDRESS_MARK + foldAddress(address);
}

export function identityIdIn(name: string): string | undefined {
  return name.startsWith(IDENTITY_MARK) ? name.slice(IDENTITY_MARK.length) : undefined;
}

export function addressIn(name: string): string | undefined {
  return name.startsWith(ADDRESS_MARK) ? name.slice(ADDRESS_MARK.length) : undefined;
}

export function isUserName(name: string): boolean {
  return !name.startsWith(IDENTITY_MARK) && !name.startsWith(ADDRESS_MARK);
}

/** Users and identities are counted apart, so user 42 and identity 42 need not be one person. Other ids are unique. */
export function isSerialId(id: string): boolean {
  return /^\d+$/.test(id);
}

/** One or several people, in the terms by which their events and decisions are stored. */
export interface People {
  /** Their user ids. */
  actors: string[];
  /** All of their names. */
  subjects: string[];
  /** Folded. */
  addresses: string[];
  /** Other users who have had one of these addresses, and whose decisions are their own. */
  others: string[];
}
