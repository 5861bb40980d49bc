/** Reading stored events, and acting on single ones. The Worker reads D1 itself, guided by the object. */

import type { EventFilter } from "../../model/admin/list-filter.ts";
import type { EventAttempt, StoredEvent } from "../../model/delivery/stored-event.ts";
import type { People } from "../../model/people/names.ts";
import type { ReadingGuide } from "../../protocol/admin.ts";
import { peopleOf } from "../people/index.ts";
import { cancelDeliveries } from "../replays/index.ts";
import type { Needs } from "./needs.ts";

function readingGuide({ config, archive }: Needs<"config" | "archive">): ReadingGuide {
  return { paused: config.pausedKeys, address: archive.placement.address };
}

export async function prepareListing(
  needs: Needs<"config" | "archive" | "index">,
  filter: EventFilter = {},
): Promise<ReadingGuide & { people?: People }> {
  await needs.archive.catchUpBriefly();
  return { ...readingGuide(needs), people: peopleOf(needs.index, filter) };
}

/** The part of an event that has not left the object. */
export function peekEvent(
  needs: Needs<"config" | "archive" | "held" | "unarchived">,
  seq: number,
): ReadingGuide & { event?: StoredEvent; attempts: EventAttempt[] } {
  return { ...readingGuide(needs), event: needs.held.find(seq), attempts: needs.unarchived.attemptsOf(seq) };
}

export async function cancelEvent(
  needs: Needs<"storage" | "config" | "held" | "backlog" | "archive">,
  id: string,
  handlerId?: string,
): Promise<ReadingGuide & { event: StoredEvent; handlers: string[] }> {
  const result = await cancelDeliveries(needs, id, handlerId);
  return { ...readingGuide(needs), ...result };
}
