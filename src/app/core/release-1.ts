/**
 * The code that exists only to read what release 1 (0.1.0) stored, or to serve its Worker during a deploy.
 * Two rewrites of that release's data need the parts above `core`, and stand with their owners: `Resealer` encrypts
 * its handlers' URLs, and `indexOlderEvents` adds its events to the address index.
 */

import type { Handler, Settings } from "../../config/app-config.ts";
import type { Accepted } from "../../model/calls/calls.ts";
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { RECORD_KINDS } from "./record-kinds.ts";
import type { Tx } from "./transaction.ts";

/** Release 1 kept young events, and their later states, in a journal. Those up to the archive's mark are in D1. */
export function emptyRelease1Journal(sql: SqlStorage): void {
  const [mark] = sql
    .exec("SELECT value ->> 'seq' AS seq FROM records WHERE kind = ?", RECORD_KINDS.archiveProgress)
    .toArray();
  for (const { entries } of sql.exec<{ entries: string }>("SELECT entries FROM journal ORDER BY id")) {
    for (const entry of JSON.parse(entries) as StoredEvent[]) {
      const { seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, sealed, context, payload } = entry;
      const deliveries = JSON.stringify(entry.deliveries);
      if (payload === undefined) {
        const update = "UPDATE events SET revision = ?1, deliveries = ?2 WHERE seq = ?3 AND revision < ?1";
        sql.exec(update, revision, deliveries, seq);
      } else if (seq > Number(mark?.seq ?? 0)) {
        const length = payload.length + context.length + (sealed?.length ?? 0);
        const head = [seq, id, type, acceptedAt, subjectId, actorId, orderingKey, revision, length];
        const insert = "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        sql.exec(insert, ...head, deliveries, sealed, context, payload);
      }
    }
  }
}

/** Release 1's idempotency records stay in their own table until the last of them has expired. */
export function findRelease1Call(
  storage: { all<Row>(query: string, key: string): Row[] },
  key: string,
): { fingerprint: string; answer: Accepted } | undefined {
  const query = "SELECT fingerprint, answer FROM idempotency WHERE key = ?";
  const [row] = storage.all<{ fingerprint: string; answer: string }>(query, JSON.stringify(key));
  return row && { fingerprint: row.fingerprint, answer: { ...(JSON.parse(row.answer) as Accepted), duplicate: true } };
}

/** Gives how many it forgot. In that table ids rise with time. */
export function forgetRelease1Calls(tx: Tx, before: number, limit: number): number {
  const query =
    "DELETE FROM idempotency WHERE id IN (SELECT id FROM idempotency ORDER BY id LIMIT ?) AND created_at < ? RETURNING 1";
  return tx.returning(query, limit, before).length;
}

const FORMATS_OF_RELEASE_1: readonly string[] = ["authgear", "skygear", "skygear-next", "gel"];

/** Release 1's queue consumer sends deliveries itself. It knows no sealed URL, later format or declared event type. */
export function release1CanSendTo(handler: Handler, settings: Settings): boolean {
  const declaresTypes = settings.event_types.some((entry) => typeof entry !== "string");
  return !declaresTypes && !handler.sealedUrl && FORMATS_OF_RELEASE_1.includes(handler.format);
}
