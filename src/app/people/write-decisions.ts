/** Moves decisions from the object to D1. */
import type { Decision } from "../../model/people/decision.ts";
import { decisionWithout } from "../../model/people/erase.ts";
import type { SeqRange } from "../../store/keys.ts";
import { insertDecisions } from "../../store/people/decisions.ts";
import { writeRows } from "../archive/write-rows.ts";
import type { AppInstance } from "../instance.ts";
import type { Storage } from "../storage/storage.ts";
import { heldDecisions, releaseDecisions } from "./decisions.ts";
import { erasedThroughSeq, erasureKey, hasErasures } from "./erasures.ts";

/** A decision reaches the object a while after it was made, and so can come after its person's erasure. */
async function withoutErased(storage: Storage, decision: Decision): Promise<Decision | undefined> {
  const actors: string[] = [];
  for (const id of [decision.subjectId, decision.actorId]) {
    if (id !== null && decision.seq <= erasedThroughSeq(storage, await erasureKey(id))) actors.push(id);
  }
  return decisionWithout({ actors, subjects: actors, addresses: [], others: [] }, decision);
}

/** Writes one batch of those in the range. False if D1 took only a part of it. Call with `archiveLock` held. */
export async function writeDecisions(instance: AppInstance, range: SeqRange): Promise<boolean> {
  const { storage } = instance.state;
  const held = heldDecisions(storage, range);
  const cleared = hasErasures(storage) ? await Promise.all(held.map((one) => withoutErased(storage, one))) : held;
  const kept = cleared.filter((decision) => decision !== undefined);
  const written = kept.length > 0 ? await writeRows(instance, kept, insertDecisions) : [];
  const erased = held.filter((_, index) => cleared[index] === undefined);
  instance.write((state) => releaseDecisions(state.storage, [...written, ...erased]));
  return written.length === kept.length;
}
