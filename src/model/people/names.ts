/**
 * The three ways in which an event names a person. A user's name is their id. The other two are marked, so that all
 * three can share an event's subject column and its index. A phone number counts as an address. The marks are a
 * storage format.
 */
import { MAX_GIVEN_ID_LENGTH } from "../admin/people-views.ts";
import { idText } from "../events/ids.ts";
import { foldContact, storedFormsOf } from "./addresses.ts";

const IDENTITY_MARK = "\u001fi";
const ADDRESS_MARK = "\u001fa";

/** An id of the caller's own, if it is one that can be searched for. */
export function readId(value: unknown): string | undefined {
  const id = idText(value);
  return id && id.length <= MAX_GIVEN_ID_LENGTH ? id.toWellFormed() : undefined;
}

export function identityName(id: string): string {
  return IDENTITY_MARK + id;
}

export function addressName(address: string): string {
  return ADDRESS_MARK + foldContact(address);
}

/** The names under which an address can be stored, by this release or an earlier one. */
export function storedAddressNames(address: string): string[] {
  return storedFormsOf(address).map((form) => ADDRESS_MARK + form);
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
  /** Their addresses and phone numbers, each in every form in which it can be stored. */
  addresses: string[];
  /**
   * Those of `addresses` that only `before()` calls bear out. Other users of such an address are unknown, so it finds
   * only sign-ups and decisions without a user.
   */
  unconfirmed?: string[];
  /** The `seq` of decisions that have one of the addresses beside their first. These can be someone else's. */
  mentionedIn?: number[];
  /** Other users who have had one of these addresses, and whose decisions are their own. */
  others: string[];
}

export const NOBODY: People = { actors: [], subjects: [], addresses: [], others: [] };
