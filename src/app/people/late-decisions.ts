/** A decision reaches the object a while after it was made, and so can come after its person's erasure. */
import { foldAddress } from "../../model/people/addresses.ts";
import type { Decision } from "../../model/people/decision.ts";
import { decisionWithout } from "../../model/people/erase.ts";
import { NOBODY } from "../../model/people/names.ts";
import type { Storage } from "../storage/storage.ts";
import { erasedAddressKey, erasedThroughSeq, erasureKey, erasureStatus, hasErasures } from "./erasures.ts";
import { usersWithAddress } from "./lookup.ts";

/** Says what erasures have taken, of the ids and addresses that it was made for. */
export interface ErasureCheck {
  isUserErased(userId: string, seq: number): boolean;
  isErasureRunning(userId: string): boolean;
  isAddressErased(address: string, seq: number): boolean;
}

export const NOTHING_ERASED: ErasureCheck = {
  isUserErased: () => false,
  isErasureRunning: () => false,
  isAddressErased: () => false,
};

type Names = readonly (string | null)[];

async function keysOf(names: Names, keyOf: (name: string) => Promise<string>): Promise<Map<string, string>> {
  const distinct = [...new Set(names)].filter((name) => name !== null);
  return new Map(await Promise.all(distinct.map(async (name) => [name, await keyOf(name)] as const)));
}

/** Hashing waits, so it is done here. The check reads storage when it is asked, and can be used in a transaction. */
export async function prepareErasureCheck(storage: Storage, userIds: Names, addresses: Names): Promise<ErasureCheck> {
  if (!hasErasures(storage)) return NOTHING_ERASED;
  const [userKeys, addressKeys] = await Promise.all([keysOf(userIds, erasureKey), keysOf(addresses, erasedAddressKey)]);
  const covers = (key: string | undefined, seq: number): boolean =>
    key !== undefined && seq <= (erasedThroughSeq(storage, key) ?? -1);
  return {
    isUserErased: (userId, seq) => covers(userKeys.get(userId), seq),
    isErasureRunning: (userId) => erasureStatus(storage, userKeys.get(userId) ?? "") === "running",
    isAddressErased: (address, seq) => covers(addressKeys.get(address), seq),
  };
}

/** `undefined` if the decision is about someone who has been erased since it was made. */
export function withoutErased(storage: Storage, check: ErasureCheck, decision: Decision): Decision | undefined {
  const { seq, subjectId, actorId, email } = decision;
  const actors = [subjectId, actorId].filter((id) => id !== null).filter((id) => check.isUserErased(id, seq));
  if (email === null || !check.isAddressErased(email, seq)) return decisionWithout({ ...NOBODY, actors }, decision);
  const others = usersWithAddress(storage, email);
  return decisionWithout({ ...NOBODY, actors, addresses: [foldAddress(email)], others }, decision);
}
