/** Drops from the address index the people whose events have all been purged. */
import { DAY_MS } from "../../model/limits.ts";
import type { Link } from "../../model/people/mentions.ts";
import { lastSeenIn } from "../../store/people/matching.ts";
import { archivesOf } from "../archive/placement.ts";
import { catchUp } from "../archive/write.ts";
import type { AppInstance } from "../instance.ts";
import { Records, type Storage } from "../storage/storage.ts";
import { dropLink, linksAfter, namesIn, renewLink } from "./links.ts";

const STEP_LINKS = 300;
const START: Link = ["", ""];

/** In memory only, because a position is a user's id. A walk that is cut off starts again at the next sweep. */
const positions = new WeakMap<Storage, Link>();

function walks(storage: Storage): Records<number> {
  return new Records(storage, "link-expiry");
}

export function isExpiringLinks(storage: Storage): boolean {
  return positions.has(storage);
}

/** An index that takes more than one step is walked once a day. */
export function startLinkExpiry(storage: Storage): void {
  if (positions.has(storage) || linksAfter(storage, START, 1).length === 0) return;
  if (Date.now() - (walks(storage).get("finished") ?? 0) >= DAY_MS) positions.set(storage, START);
}

async function lastSeen(instance: AppInstance, names: readonly string[]): Promise<Map<string, number>> {
  const seen = new Map<string, number>();
  for (const archive of archivesOf(instance).all.toReversed()) {
    const unseen = names.filter((name) => !seen.has(name));
    if (unseen.length === 0) break;
    for (const [name, at] of await lastSeenIn(archive, unseen)) seen.set(name, at);
  }
  return seen;
}

/** One bounded step. Call with `archiveLock` held. */
export async function expireLinks(instance: AppInstance): Promise<void> {
  const { storage, config } = instance.state;
  const position = positions.get(storage);
  if (!position) return;
  // After an error the walk waits for the next sweep.
  positions.delete(storage);
  const links = linksAfter(storage, position, STEP_LINKS);
  const keptSince = Date.now() - config.current.settings.retention_days * DAY_MS;
  const old = links.filter(({ seenAt }) => seenAt < keptSince);
  // An event on its way to D1 may count on one of these.
  if (old.length > 0 && !(await catchUp(instance))) return;
  const seen = await lastSeen(instance, [...new Set(old.flatMap((link) => [link.owner, ...namesIn(link)]))]);
  instance.write((state) => {
    for (const link of old) {
      const seenAt = Math.max(...[link.owner, ...namesIn(link)].map((name) => seen.get(name) ?? 0));
      if (seenAt === 0) dropLink(state.storage, link);
      else if (seenAt > link.seenAt) renewLink(state.storage, { ...link, seenAt });
    }
  });
  const last = links[STEP_LINKS - 1];
  if (last) positions.set(storage, [last.owner, last.name]);
  else if (position !== START) walks(storage).set("finished", Date.now());
}
