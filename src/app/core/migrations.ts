/** The object's tables, and the steps from each released version of them to the next. */
import { RECORD_KINDS } from "./record-kinds.ts";
import { emptyRelease1Journal } from "./release-1.ts";

export const RECORDS_TABLE = `CREATE TABLE records (
  kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name)) WITHOUT ROWID`;

const VERSION_1 = `CREATE TABLE versions (version INTEGER PRIMARY KEY, created_at INTEGER NOT NULL, document TEXT NOT NULL);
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

const VERSION_2 = `CREATE TABLE decisions (seq INTEGER PRIMARY KEY, decision TEXT NOT NULL);
   CREATE TABLE links (
     owner TEXT NOT NULL, name TEXT NOT NULL, also TEXT, seen_at INTEGER NOT NULL,
     PRIMARY KEY (owner, name)) WITHOUT ROWID;
   CREATE INDEX links_name ON links (name);
   CREATE INDEX links_also ON links (also) WHERE also IS NOT NULL;
   CREATE TABLE erasures (key TEXT PRIMARY KEY, through_seq INTEGER NOT NULL, due_at INTEGER, progress TEXT) WITHOUT ROWID;
   CREATE INDEX erasures_due ON erasures (due_at) WHERE due_at IS NOT NULL;
   CREATE TABLE erasure_waits (seq INTEGER NOT NULL, key TEXT NOT NULL, PRIMARY KEY (seq, key)) WITHOUT ROWID;
   CREATE INDEX erasure_waits_key ON erasure_waits (key);
   ALTER TABLE events ADD COLUMN flags INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE events ADD COLUMN followers TEXT;
   CREATE TABLE calls (
     period INTEGER NOT NULL, key BLOB NOT NULL, packed BLOB NOT NULL, names TEXT NOT NULL,
     PRIMARY KEY (period, key)) WITHOUT ROWID;
   DROP TABLE journal;`;

/**
 * Each takes the storage one version up. A released one never changes. A new table needs none: see `newTables`.
 * A migration that only adds must also store the record `readable_from`, so that earlier releases still open it.
 */
const MIGRATIONS: ((sql: SqlStorage) => void)[] = [
  (sql) => sql.exec(VERSION_1),
  (sql) => {
    emptyRelease1Journal(sql);
    sql.exec(VERSION_2);
  },
];

/** Brings the tables to this release's version. Throws if a later release has changed them in a way that it cannot read. */
export function migrate(sql: SqlStorage): void {
  const rows = sql.exec<{ name: string; value: string }>(
    "SELECT name, value FROM records WHERE kind = ?",
    RECORD_KINDS.schema,
  );
  const stored = new Map(rows.toArray().map(({ name, value }) => [name, Number(value)]));
  const version = stored.get("version") ?? 0;
  if ((stored.get("readable_from") ?? version) > MIGRATIONS.length) {
    throw new Error(
      "This app's storage was written by a newer release, in a form that this one cannot read. Deploy that release again.",
    );
  }
  if (version >= MIGRATIONS.length) return;
  for (const migration of MIGRATIONS.slice(version)) migration(sql);
  sql.exec(
    "INSERT OR REPLACE INTO records (kind, name, value) VALUES (?, 'version', ?)",
    RECORD_KINDS.schema,
    String(MIGRATIONS.length),
  );
}
