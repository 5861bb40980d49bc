/**
 * A coarse index for the list's filters. An event's row holds its tags, and `event_tags` says which blocks of 32
 * keys have an event with a tag. A filter reads only those blocks, and a block costs one write where an ordinary
 * index would cost one for each event.
 */
import { type SQL, sql } from "drizzle-orm";
import { eventStatus, handlerIdOf, type StoredEvent, type StoredStatus } from "../model/delivery/stored-event.ts";
import { jsonChunks } from "./database.ts";
import type { Segment } from "./keys.ts";

export const BLOCK_SIZE = 32;
export const SEALED_TAG = "sealed";

const STATUSES: readonly StoredStatus[] = ["pending", "delivered", "failed", "cancelled"];
const size = sql.raw(String(BLOCK_SIZE));

export type Tagged = Pick<StoredEvent, "seq" | "type" | "deliveries"> & { hasSecrets: boolean };

export function typeTag(type: string): string {
  return `type:${type}`;
}

export function handlerTag(id: string, status?: StoredStatus): string {
  return status ? `to:${id}:${status}` : `to:${id}`;
}

export function statusTag(status: StoredStatus): string {
  return `is:${status}`;
}

export function tagsOf({ type, deliveries, hasSecrets }: Tagged): string[] {
  const tags = [typeTag(type), statusTag(eventStatus(deliveries))];
  for (const { handler, status } of deliveries) {
    tags.push(handlerTag(handlerIdOf(handler)), handlerTag(handlerIdOf(handler), status));
  }
  return hasSecrets ? [...tags, SEALED_TAG] : tags;
}

/** Every tag that the event has or can once have had. */
function possibleTagsOf(event: Tagged): string[] {
  const ids = event.deliveries.map(({ handler }) => handlerIdOf(handler));
  const byStatus = STATUSES.flatMap((status) => [statusTag(status), ...ids.map((id) => handlerTag(id, status))]);
  return [...tagsOf(event), ...byStatus, SEALED_TAG];
}

/** No tag has a space, so spaces mark where one starts and ends. */
export function tagColumn(tags: readonly string[]): string {
  return ` ${tags.join(" ")} `;
}

function blockEntries(events: readonly Tagged[], tagsFor: (event: Tagged) => string[]): string[] {
  const blocks = Map.groupBy(events, (event) => Math.floor(event.seq / BLOCK_SIZE));
  const entries = [...blocks].flatMap(([block, members]) =>
    [...new Set(members.flatMap(tagsFor))].map((tag) => [tag, block]),
  );
  return jsonChunks(entries);
}

export function addTags({ key }: Segment, events: readonly Tagged[]): SQL[] {
  return blockEntries(events, tagsOf).map(
    (entries) => sql`
      INSERT OR IGNORE INTO event_tags (tag, block)
      SELECT value ->> 0, ${key(0)} / ${size} + (value ->> 1) FROM json_each(${entries})`,
  );
}

/** Run after the events have changed or gone: drops the entries that no event of their block bears out. */
export function dropStaleTags({ key }: Segment, events: readonly Tagged[]): SQL[] {
  return blockEntries(events, possibleTagsOf).map(
    (entries) => sql`
      DELETE FROM event_tags
      WHERE (tag, block) IN (SELECT value ->> 0, ${key(0)} / ${size} + (value ->> 1) FROM json_each(${entries}))
        AND NOT EXISTS (
          SELECT 1 FROM events
          WHERE key >= block * ${size} AND key < (block + 1) * ${size} AND instr(tags, ' ' || tag || ' '))`,
  );
}
