/** The object's tables, and the steps from each released version of them to the next. */
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { PEOPLE_SCHEMA, PEOPLE_TABLES } from "../people/tables.ts";

const VERSION_1 = `CREATE TABLE records (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name)) WITHOUT ROWID;
   CREATE TABLE versions (version INTEGER PRIMARY KEY, created_at INTEGER NOT NULL, document TEXT NOT NULL);
   CREATE TABLE events (
     seq INTEGER PRIMARY KEY, id TEXT NOT NULL, type TEXT NOT NULL, accepted_at INTEGER NOT NULL, subject_id TEXT,
     actor_id TEXT, ordering_key TEXT, revision INTEGER NOT NULL, length INTEGER NOT NULL, deliveries TEXT NOT NULL,
     sealed TEXT, context TEXT NOT NULL, payload TEXT NOT NULL);
   CREATE TABLE journal (id INTEGER PRIMARY KEY, last_seq INTEGER NOT NULL, entries TEXT NOT NULL);
   CREATE TABLE changes (id INTEGER PRIMARY KEY, seqs TEXT NOT NULL);
   CREATE TABLE attempts (id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, attempt TEXT NOT NULL);
   CREATE INDEX attempts_event ON attempts (seq);
   CREATE TABLE schedule (
     handler TEXT NOT NULL, seq INTEGER NOT NULL, open_type TEXT, band TEXT NOT NULL, parked INTEGER NOT NULL,
     due_at INTEGER NOT NULL, clock_start INTEGER, ordering_key TEXT, PRIMARY KEY (handler, seq)) WITHOUT ROWID;
   CREATE INDEX schedule_due ON schedule (handler, parked, band, due_at);
   CREATE INDEX schedule_clock ON schedule (handler, clock_start) WHERE clock_start IS NOT NULL AND parked = 0;
   CREATE INDEX schedule_order ON schedule (handler, ordering_key) WHERE ordering_key IS NOT NULL;
   CREATE TABLE idempotency (
     id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, created_at INTEGER NOT NULL, fingerprint TEXT NOT NULL,
     answer TEXT NOT NULL);
   CREATE TABLE stats (
     span INTEGER NOT NULL, start INTEGER NOT NULL, handler TEXT NOT NULL, counts TEXT NOT NULL,
     PRIMARY KEY (span, start, handler)) WITHOUT ROWID;`;

/** `calls` takes over from `idempotency`, which is read until its last record has expired. */
const VERSION_2 = `${PEOPLE_SCHEMA}
  ALTER TABLE events ADD COLUMN flags INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE events ADD COLUMN followers TEXT;
  CREATE TABLE calls (
    period INTEGER NOT NULL, key BLOB NOT NULL, packed BLOB NOT NULL, names TEXT NOT NULL,
    PRIMARY KEY (period, key)) WITHOUT ROWID;
  DROP TABLE journal;`;

/** Version 1 kept young events, and their later states, in a journal. Those up to the archive's mark are done with. */
function emptyJournal(sql: SqlStorage): void {
  const [mark] = sql.exec("SELECT value ->> 'seq' AS seq FROM records WHERE kind = 'archived'").toArray();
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

/** Each takes the storage one version up. Released ones never change; append a new one. */
export const MIGRATIONS: ((sql: SqlStorage) => void)[] = [
  (sql) => sql.exec(VERSION_1),
  (sql) => {
    emptyJournal(sql);
    sql.exec(VERSION_2);
  },
];

export const APP_TABLES = [
  "versions",
  "events",
  "calls",
  "changes",
  "attempts",
  "schedule",
  "idempotency",
  "stats",
  ...PEOPLE_TABLES,
];
/** What outlives an app: its `seq`, and the note that its events in D1 are still to be purged. */
export const LASTING_RECORDS = ["schema", "sequence", "grave"];
