import { sendsMail } from "../../config/app-config.ts";
import type { ReplayPreview } from "../../model/admin/replay-views.ts";
import type { Delivery } from "../../model/delivery/stored-event.ts";
import type { Archive } from "../archive/index.ts";
import type { Unarchived } from "../events/index.ts";
import { type CandidateNeeds, deliveriesToOpen, findMatching, toCandidates } from "./candidates.ts";
import type { ReplayChoice } from "./replay-records.ts";

const PAGE_EVENTS = 100;
const MAX_PAGES = 50;

interface Needs extends CandidateNeeds {
  unarchived: Pick<Unarchived, "newestSeq">;
  archive: Pick<Archive, "withLock">;
}

/** Counts what a replay would open now. Each page takes the archive's lock anew, so new events are not held up. */
export async function countReplay(needs: Needs, choice: ReplayChoice): Promise<ReplayPreview> {
  const { archive, unarchived } = needs;
  const preview = { events: 0, deliveries: 0, cancelled: 0, with_secrets: 0, mails: 0 };
  const mailKeys = new Set(needs.config.current.handlers.filter(sendsMail).map(({ key }) => key));
  const caughtUp = await archive.withLock((session) => session.catchUp());
  const last = unarchived.newestSeq;
  let first: number | null = 0;

  for (let pages = 0; first !== null && pages < MAX_PAGES; pages++) {
    const range: { first: number; last: number; limit: number } = { first, last, limit: PAGE_EVENTS };
    const page = await archive.withLock((session) => findMatching(session, needs, choice.filter, range));
    for (const event of toCandidates(needs, page.events)) {
      const openedWith = (change: Partial<ReplayChoice>): Delivery[] =>
        deliveriesToOpen(needs, { ...choice, ...change, number: Number.POSITIVE_INFINITY }, event, Date.now());
      const opened = openedWith({});
      const chosen = opened.length;
      preview.mails += opened.filter(({ handler }) => mailKeys.has(handler)).length;
      preview.events += Math.min(chosen, 1);
      preview.deliveries += chosen;
      preview.cancelled += openedWith({ skipCancelled: false }).length - chosen;
      preview.with_secrets += openedWith({ skipSecrets: false }).length - chosen;
    }
    first = page.next;
  }
  return { ...preview, complete: caughtUp && first === null };
}
