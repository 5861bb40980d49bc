/** A decision reaches the object a while after it was made, and so can come after its person's erasure. */

import { foldAddress } from "../../model/people/addresses.ts";
import type { Decision } from "../../model/people/decision.ts";
import { decisionWithout } from "../../model/people/erase.ts";
import { NOBODY } from "../../model/people/names.ts";
import type { AddressIndex } from "./address-index.ts";
import { type Erasures, erasedAddressKey, erasureKey } from "./erasures.ts";
import { usersWithAddress } from "./lookup.ts";

export interface ErasureCheckNeeds {
  index: AddressIndex;
  erasures: Erasures;
}

/** Says what erasures have taken, of the ids and addresses that it was made for. */
export interface ErasureCheck {
  isUserErased(userId: string, seq: number): boolean;
  isErasureRunning(userId: string): boolean;
  isAddressErased(address: string, seq: number): boolean;
}

const NOTHING_ERASED: ErasureCheck = {
  isUserErased: () => false,
  isErasureRunning: () => false,
  isAddressErased: () => false,
};

type Names = readonly (string | null)[];

async function keysByName(names: Names, keyOf: (name: string) => Promise<string>): Promise<Map<string, string>> {
  const distinct = [...new Set(names)].filter((name) => name !== null);
  return new Map(await Promise.all(distinct.map(async (name) => [name, await keyOf(name)] as const)));
}

/** Hashing waits, so it is done here. The check reads storage when it is asked, and can be used in a transaction. */
export async function prepareErasureCheck(
  { erasures }: ErasureCheckNeeds,
  userIds: Names,
  addresses: Names,
): Promise<ErasureCheck> {
  if (erasures.isEmpty) return NOTHING_ERASED;
  const [userKeys, addressKeys] = await Promise.all([
    keysByName(userIds, erasureKey),
    keysByName(addresses, erasedAddressKey),
  ]);
  const covers = (key: string | undefined, seq: number): boolean =>
    key !== undefined && seq <= (erasures.throughSeq(key) ?? -1);
  return {
    isUserErased: (userId, seq) => covers(userKeys.get(userId), seq),
    isErasureRunning: (userId) => erasures.status(userKeys.get(userId) ?? "") === "running",
    isAddressErased: (address, seq) => covers(addressKeys.get(address), seq),
  };
}

/** `undefined` if the decision is about someone who has been erased since it was made. */
export function withoutErased(index: AddressIndex, check: ErasureCheck, decision: Decision): Decision | undefined {
  const { seq, subjectId, actorId, email } = decision;
  const actors = [subjectId, actorId].filter((id) => id !== null).filter((id) => check.isUserErased(id, seq));
  if (email === null || !check.isAddressErased(email, seq)) return decisionWithout({ ...NOBODY, actors }, decision);
  const others = usersWithAddress(index, email);
  return decisionWithout({ ...NOBODY, actors, addresses: [foldAddress(email)], others }, decision);
}
