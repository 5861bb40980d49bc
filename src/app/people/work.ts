/** The alarm's work on decisions, erasures and the address index. */
import type { AppInstance } from "../instance.ts";
import { erasureStep } from "./erasure-steps.ts";
import { nextErasure } from "./erasures.ts";
import { expireLinks, isExpiringLinks, startLinkExpiry } from "./link-expiry.ts";
import { decisionsDueAt, writeDecisions } from "./write-decisions.ts";

/** When there is next work to do; infinity if never. */
export function peopleDueAt(instance: AppInstance): number {
  const { storage, config } = instance.state;
  if (!config.find()) return Number.POSITIVE_INFINITY;
  if (isExpiringLinks(storage)) return 0;
  return Math.min(decisionsDueAt(storage), nextErasure(storage)?.dueAt ?? Number.POSITIVE_INFINITY);
}

/** The cron's visit. */
export function sweepPeople(instance: AppInstance): void {
  if (instance.state.config.find()) startLinkExpiry(instance.state.storage);
}

/** One bounded step of each job; true if there is more to do at once. Call with `archiveLock` held. */
export async function peopleStep(instance: AppInstance): Promise<boolean> {
  try {
    await writeDecisions(instance, false);
  } finally {
    // A database without room for decisions can still erase.
    const erasure = nextErasure(instance.state.storage);
    if (erasure && erasure.dueAt <= Date.now()) await erasureStep(instance, erasure);
  }
  await expireLinks(instance);
  return peopleDueAt(instance) <= Date.now();
}
