/** The alarm's work on decisions, erasures and the address index. */
import { nextBoundary } from "../archive/databases/moves.ts";
import { archivesOf } from "../archive/placement.ts";
import type { AppInstance } from "../instance.ts";
import { hasHeldDecisions } from "./decisions.ts";
import { erasureStep } from "./erasure-steps.ts";
import { expireErasedAddresses, nextErasure } from "./erasures.ts";
import { expireLinks, isExpiringLinks, startLinkExpiry } from "./link-expiry.ts";
import { writeDecisions } from "./write-decisions.ts";

/** A step needs `archiveLock`. Each job is apart, so that one that fails holds up no other. */
interface PeopleJob {
  name: string;
  dueAt: number;
  urgent?: true;
  step(): Promise<void>;
}

function decisionJobs(instance: AppInstance): PeopleJob[] {
  const { storage } = instance.state;
  if (!hasHeldDecisions(storage)) return [];
  const { first } = archivesOf(instance).current;
  // Those after an event that still waits for D1 follow it.
  const current = { first, last: nextBoundary(instance).firstSeq - 1 };
  const earlier = { first: 0, last: first - 1 };
  const writeCurrent = async (): Promise<void> => void (await writeDecisions(instance, current));
  const writeEarlier = async (): Promise<void> => {
    if (!(await writeDecisions(instance, earlier))) throw new Error("An earlier database is down");
  };
  const jobs: PeopleJob[] = [];
  if (hasHeldDecisions(storage, current)) jobs.push({ name: "decisions", dueAt: 0, urgent: true, step: writeCurrent });
  if (hasHeldDecisions(storage, earlier)) jobs.push({ name: "late decisions", dueAt: 0, step: writeEarlier });
  return jobs;
}

export function peopleJobs(instance: AppInstance): PeopleJob[] {
  const { storage } = instance.state;
  const jobs = decisionJobs(instance);
  const erasure = nextErasure(storage);
  if (erasure) jobs.push({ name: "erasure", dueAt: erasure.dueAt, step: () => erasureStep(instance, erasure) });
  if (isExpiringLinks(storage)) jobs.push({ name: "addresses", dueAt: 0, step: () => expireLinks(instance) });
  return jobs;
}

/** The cron's visit. */
export function sweepPeople(instance: AppInstance): void {
  expireErasedAddresses(instance.state.storage, Date.now());
  startLinkExpiry(instance.state.storage);
}
