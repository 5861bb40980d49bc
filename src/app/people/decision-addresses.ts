import { foldAddress } from "../../model/people/addresses.ts";
import type { Decision } from "../../model/people/decision.ts";
import type { People } from "../../model/people/names.ts";
import type { Tx } from "../core/index.ts";
import type { AddressIndex } from "./address-index.ts";

/** The marks and the separator are a storage format. */
const OWN_MARK = "\u001fo";
const FURTHER_MARK = "\u001ff";
const NEW_MARK = "n";
const SEPARATOR = "\u001f";
/** Digits of the largest `seq`. Padding makes the rows of one address sort by `seq`. */
const SEQ_DIGITS = 13;
/** A search finds the newest ones. */
const MAX_DECISIONS_AN_ADDRESS = 1000;

/*
 * The part of the address index that comes from `before()` calls. Its rows have marks that no other lookup asks for,
 * so a draft id never counts as a user. They expire with the decisions of their time. There are two kinds:
 *
 * - A user's own addresses: those with which they signed up, and those that their erasure has read from decisions.
 * - A decision's further addresses. D1 indexes only its first. The new address of a change has a mark before `seq`.
 */

function furtherPrefix(address: string): string {
  return FURTHER_MARK + foldAddress(address) + SEPARATOR;
}

/** The user's id owns these rows, so that they go with the user's other links, even after a rollback to 0.2.0. */
export function addOwnAddresses(
  tx: Tx,
  index: AddressIndex,
  userId: string,
  addresses: readonly string[],
  seenAt = tx.now,
): void {
  for (const address of addresses) index.addLink(tx, [userId, OWN_MARK + foldAddress(address)], seenAt);
}

export function ownAddressesOf(index: AddressIndex, userId: string): string[] {
  return index.namesOf(userId).flatMap((name) => (name.startsWith(OWN_MARK) ? name.slice(OWN_MARK.length) : []));
}

export type DecisionKey = Pick<Decision, "seq" | "email" | "subjectId">;

function ownerOf({ email, subjectId }: DecisionKey): string {
  return furtherPrefix(email ?? "") + (subjectId ?? "");
}

function nameEnd({ seq }: DecisionKey, isNew: boolean): string {
  return SEPARATOR + (isNew ? NEW_MARK : "") + String(seq).padStart(SEQ_DIGITS, "0");
}

/** A row's owner is the decision's first address and its user, and its name is the further address and `seq`. */
export function addFurtherAddresses(
  tx: Tx,
  index: AddressIndex,
  decision: Decision,
  addresses: readonly string[],
  newAddress: string | undefined,
): void {
  for (const address of addresses) {
    const name = FURTHER_MARK + foldAddress(address) + nameEnd(decision, address === newAddress);
    index.addLink(tx, [ownerOf(decision), name], decision.at);
  }
}

/** The new address of a decision about a change, unless it has been erased. */
export function newAddressOf(index: AddressIndex, decision: DecisionKey): string | undefined {
  const end = nameEnd(decision, true);
  const name = index.namesOf(ownerOf(decision)).find((candidate) => candidate.endsWith(end));
  return name?.slice(FURTHER_MARK.length, -end.length);
}

/** The `seq` of the decisions that have one of these as a further address. */
export function decisionsMentioning(index: AddressIndex, addresses: readonly string[]): number[] {
  return [...new Set(addresses.map(furtherPrefix))]
    .flatMap((prefix) => index.startingWith("name", prefix, MAX_DECISIONS_AN_ADDRESS))
    .map(({ name }) => Number(name.slice(-SEQ_DIGITS)));
}

/** Drops the rows that hold one of the person's addresses, except those that belong to other users of the address. */
export function forgetDecisionAddresses(tx: Tx, index: AddressIndex, { addresses, others }: People): void {
  for (const address of new Set(addresses.map(foldAddress))) {
    const prefix = furtherPrefix(address);
    const signUps = index.startingWith("name", OWN_MARK + address).filter(({ name }) => name === OWN_MARK + address);
    const rows = [
      ...signUps.filter(({ owner }) => !others.includes(owner)),
      ...index.startingWith("owner", prefix).filter(({ owner }) => !others.includes(owner.slice(prefix.length))),
      ...index.startingWith("name", prefix),
    ];
    for (const row of rows) index.drop(tx, row);
  }
}
