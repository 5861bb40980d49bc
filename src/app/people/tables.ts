/** Part of the object's version 2 schema. */
export const PEOPLE_SCHEMA = `
  CREATE TABLE decisions (seq INTEGER PRIMARY KEY, decision TEXT NOT NULL);
  CREATE TABLE links (
    owner TEXT NOT NULL, name TEXT NOT NULL, also TEXT, seen_at INTEGER NOT NULL,
    PRIMARY KEY (owner, name)) WITHOUT ROWID;
  CREATE INDEX links_name ON links (name);
  CREATE INDEX links_also ON links (also) WHERE also IS NOT NULL;
  CREATE TABLE erasures (key TEXT PRIMARY KEY, through_seq INTEGER NOT NULL, due_at INTEGER, progress TEXT) WITHOUT ROWID;
  CREATE INDEX erasures_due ON erasures (due_at) WHERE due_at IS NOT NULL;
  CREATE TABLE erasure_waits (seq INTEGER NOT NULL, key TEXT NOT NULL, PRIMARY KEY (seq, key)) WITHOUT ROWID;
  CREATE INDEX erasure_waits_key ON erasure_waits (key);`;

export const PEOPLE_TABLES = ["decisions", "links", "erasures", "erasure_waits"];
