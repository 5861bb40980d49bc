/** Moves decisions from the object to D1. */
import type { SeqRange } from "../../store/keys.ts";
import { insertDecisions } from "../../store/people/decisions.ts";
import { writeRows } from "../archive/write-rows.ts";
import type { AppInstance } from "../instance.ts";
import { heldDecisions, releaseDecisions } from "./decisions.ts";
import { prepareErasureCheck, withoutErased } from "./late-decisions.ts";

/** Writes one batch of those in the range. False if D1 took only a part of it. Call with `archiveLock` held. */
export async function writeDecisions(instance: AppInstance, range: SeqRange): Promise<boolean> {
  const { storage } = instance.state;
  const held = heldDecisions(storage, range);
  // Release 0.2.0 held a decision without this check.
  const userIds = held.flatMap(({ subjectId, actorId }) => [subjectId, actorId]);
  const check = await prepareErasureCheck(storage, userIds, []);
  const cleared = held.map((decision) => withoutErased(storage, check, decision));
  const kept = cleared.filter((decision) => decision !== undefined);
  const written = kept.length > 0 ? await writeRows(instance, kept, insertDecisions) : [];
  const erased = held.filter((_, index) => cleared[index] === undefined);
  instance.write((state) => releaseDecisions(state.storage, [...written, ...erased]));
  return written.length === kept.length;
}
