import type { ReplayPreview } from "../../model/admin/replay-views.ts";
import { findArchivedEvents } from "../archive/reads.ts";
import { catchUp } from "../archive/write.ts";
import type { AppInstance } from "../instance.ts";
import type { ReplayChoice } from "./replay-records.ts";
import { deliveriesToOpen, toCandidates } from "./replay-walk.ts";

const PAGE_EVENTS = 250;
const MAX_PAGES = 20;

/** Counts what a replay would open now. Each page takes the archive's lock anew, so new events are not held up. */
export async function countReplay(instance: AppInstance, choice: ReplayChoice): Promise<ReplayPreview> {
  const preview = { events: 0, deliveries: 0, cancelled: 0, with_secrets: 0 };
  const caughtUp = await instance.archiveLock(() => catchUp(instance));
  const last = instance.backlog.unarchived.newestSeq;
  let first: number | null = 0;
  for (let pages = 0; first !== null && pages < MAX_PAGES; pages++) {
    const range: { first: number; last: number; limit: number } = { first, last, limit: PAGE_EVENTS };
    const page = await instance.archiveLock(() => findArchivedEvents(instance, choice.filter, range));
    const { backlog } = instance;
    for (const event of toCandidates(backlog, page.events)) {
      const count = (change: Partial<ReplayChoice>): number =>
        deliveriesToOpen(backlog, { ...choice, ...change, number: Number.POSITIVE_INFINITY }, event, Date.now()).length;
      const chosen = count({});
      preview.events += Math.min(chosen, 1);
      preview.deliveries += chosen;
      preview.cancelled += count({ skipCancelled: false }) - chosen;
      preview.with_secrets += count({ skipSecrets: false }) - chosen;
    }
    first = page.next;
  }
  return { ...preview, complete: caughtUp && first === null };
}
