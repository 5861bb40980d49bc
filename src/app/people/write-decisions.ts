/** Moves decisions from the object to D1. */
import type { Decision } from "../../model/people/decision.ts";
import { decisionWithout } from "../../model/people/erase.ts";
import { insertDecisions } from "../../store/people/decisions.ts";
import { writeRows } from "../archive/write-rows.ts";
import type { AppInstance } from "../instance.ts";
import type { Storage } from "../storage/storage.ts";
import { hasHeldDecisions, heldDecisionsAfter, releaseDecisions } from "./decisions.ts";
import { erasedThroughSeq, erasureKey, hasErasures } from "./erasures.ts";

const REST_MS = 3000;

/** Where the decisions that D1 could not take yet end, and when those are tried again. */
const passedOver = new WeakMap<Storage, { throughSeq: number; until: number }>();

function restingThroughSeq(storage: Storage): number {
  const rest = passedOver.get(storage);
  return rest && Date.now() < rest.until ? rest.throughSeq : 0;
}

export function decisionsDueAt(storage: Storage): number {
  if (hasHeldDecisions(storage, restingThroughSeq(storage))) return 0;
  return hasHeldDecisions(storage) ? (passedOver.get(storage)?.until ?? 0) : Number.POSITIVE_INFINITY;
}

/** A decision reaches the object a while after it was made, and so can come after its person's erasure. */
async function withoutErased(storage: Storage, decision: Decision): Promise<Decision | undefined> {
  const actors: string[] = [];
  for (const id of [decision.subjectId, decision.actorId]) {
    if (id !== null && decision.seq <= erasedThroughSeq(storage, await erasureKey(id))) actors.push(id);
  }
  return decisionWithout({ actors, subjects: actors, addresses: [], others: [] }, decision);
}

/** Writes one batch, of all that waits if `urgent`. Call with `archiveLock` held. */
export async function writeDecisions(instance: AppInstance, urgent: boolean): Promise<void> {
  const { storage } = instance.state;
  const restingSeq = restingThroughSeq(storage);
  const held = heldDecisionsAfter(storage, urgent ? 0 : restingSeq);
  const last = held.at(-1);
  if (!last) return;
  const cleared = hasErasures(storage) ? await Promise.all(held.map((one) => withoutErased(storage, one))) : held;
  const kept = cleared.filter((decision) => decision !== undefined);
  const written = kept.length > 0 ? await writeRows(instance, kept, insertDecisions) : [];
  const erased = held.filter((_, index) => cleared[index] === undefined);
  instance.write((state) => releaseDecisions(state.storage, [...written, ...erased]));
  if (written.length === kept.length) return;
  const until = (restingSeq > 0 && passedOver.get(storage)?.until) || Date.now() + REST_MS;
  passedOver.set(storage, { throughSeq: Math.max(last.seq, restingSeq), until });
}
