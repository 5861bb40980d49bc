/** Changes to what is sealed in stored events. Their other columns and indexes are left alone. */
import { sql } from "drizzle-orm";
import type { StoredEvent } from "../model/delivery/stored-event.ts";
import { byteLength } from "../model/values/bytes.ts";
import { jsonChunks } from "./database.ts";
import type { Segment } from "./keys.ts";
import { dropStaleTags, SEALED_TAG, tagColumn } from "./tags.ts";

export async function writeSealed({ db, key }: Segment, events: Pick<StoredEvent, "seq" | "sealed">[]): Promise<void> {
  const chunks = jsonChunks(events.map(({ seq, sealed }) => [seq, sealed]));
  await db.batch(
    chunks.map(
      (chunk) => sql`
        UPDATE events SET sealed = value ->> 1
        FROM json_each(${chunk}) WHERE events.key = ${key(0)} + (value ->> 0) AND sealed IS NOT NULL`,
    ),
  );
}

/** Takes the events as they are without their secrets. */
export async function writeWiped(segment: Segment, events: readonly StoredEvent[]): Promise<void> {
  const rows = events.map(({ seq, flags, payload, context }) => [
    seq,
    flags,
    context,
    byteLength(payload) + byteLength(context),
  ]);
  const updates = jsonChunks(rows).map(
    (chunk) => sql`
      UPDATE events
      SET sealed = NULL, flags = value ->> 1, context = value ->> 2, bytes = value ->> 3,
          tags = replace(tags, ${tagColumn([SEALED_TAG])}, ' ')
      FROM json_each(${chunk}) WHERE events.key = ${segment.key(0)} + (value ->> 0)`,
  );
  const tagged = events.map((event) => ({ ...event, hasSecrets: false }));
  await segment.db.batch([...updates, ...dropStaleTags(segment, tagged)]);
}
