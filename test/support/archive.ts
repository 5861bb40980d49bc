/** Puts a past into an app's part of D1, far faster than delivering it would. */
import { createScheduledController, evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { newEventId } from "../../src/model/events/event-id.ts";
import { openSegment } from "../../src/store/keys.ts";
import { writeEvents } from "../../src/store/write-events.ts";
import { setEnv } from "./variables.ts";
import worker from "./worker.ts";

export const DATABASES = ["DB", "DB_SECOND", "DB_THIRD", "DB_FOURTH"];

/** `deliveries` maps the ids of handlers from the app's first version to statuses. */
export function pastEvent(seq, { type = "after_user_create", user = `user-${seq}`, deliveries, ...fields }) {
  return {
    seq,
    id: newEventId(seq),
    type,
    acceptedAt: Date.now(),
    subjectId: user,
    actorId: null,
    orderingKey: user,
    revision: 1,
    flags: 0,
    sealed: null,
    context: "{}",
    payload: JSON.stringify({ user: { id: user } }),
    deliveries: Object.entries(deliveries).map(([id, status]) => ({ handler: `${id}@1`, status, attempts: 0 })),
    ...fields,
  };
}

/** The lowest row id of the app's events, as digits. */
export async function firstKeyOf(app) {
  return String(BigInt(await numberOf(app)) << 42n);
}

function numberOf(app) {
  return env.DB.prepare("SELECT number FROM apps WHERE id = ? AND deleted = 0").bind(app.id).first("number");
}

export async function writePast(app, events) {
  const archive = openSegment(env, { database: app.config.database, number: await numberOf(app) });
  for (let from = 0; from < events.length; from += 2500) {
    await writeEvents(archive, { added: events.slice(from, from + 2500), changed: [], attempts: [] });
  }
}

/** Tells the object of an app without events that everything up to `seq` has been stored. */
export async function continueAfter(app, seq) {
  await runInDurableObject(app.stub(), (_, { storage }) => {
    const insert = "INSERT OR REPLACE INTO records VALUES (?, ?, ?)";
    storage.sql.exec(insert, "sequence", "reserved", String(seq));
    storage.sql.exec(insert, "archived", "last", JSON.stringify({ seq, acceptedAt: Date.now() }));
  });
  await evictDurableObject(app.stub());
}

export function runCron(bindings = env, scheduledTime = Date.now()) {
  return worker.scheduled(createScheduledController({ scheduledTime }), bindings, {});
}

/** Every row of every table in every database and in the app's object, as text. */
export async function everythingStored(app) {
  const listTables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'";
  const rows = await runInDurableObject(app.stub(), (_, { storage: { sql } }) =>
    [...sql.exec(listTables)].flatMap(({ name }) => sql.exec(`SELECT * FROM ${name}`).toArray()),
  );
  for (const database of DATABASES.map((name) => env[name])) {
    for (const { name } of (await database.prepare(listTables).all()).results) {
      rows.push((await database.prepare(`SELECT * FROM ${name}`).all()).results);
    }
  }
  return JSON.stringify(rows);
}

/** How many rows the app whose keys start at `firstKey` has in each table of a database. */
export function rowCounts(database, firstKey) {
  const range = (divisor) => `BETWEEN ${firstKey} / ${divisor} AND (${firstKey} + (1 << 42) - 1) / ${divisor}`;
  return database
    .prepare(
      `SELECT (SELECT count(*) FROM events WHERE key ${range(1)}) AS events,
              (SELECT count(*) FROM attempts WHERE event_key ${range(1)}) AS attempts,
              (SELECT count(*) FROM event_tags WHERE block ${range(32)}) AS tags`,
    )
    .first();
}

/** Follows the list's cursors to the end. */
export async function allPages(app, query) {
  const pages = [];
  for (let cursor = ""; cursor !== null; ) {
    const { status, text, body } = await app.api("GET", `/events?${query}${cursor && `&cursor=${cursor}`}`);
    if (status !== 200) throw new Error(text);
    pages.push(Object.assign(body.events, { bytes: new TextEncoder().encode(text).length }));
    cursor = body.next_cursor;
  }
  return pages;
}

/** Puts `interceptor(details, proceed)` in front of one database until the returned function is called. */
export function interceptDatabase(name, interceptor) {
  const real = env[name];
  let active = true;
  const pass = (statements, action) => (active ? interceptor({ statements }, action) : action());
  const wrap = (statement, sql) => ({
    statement,
    sql,
    bind: (...values) => wrap(statement.bind(...values), sql),
    ...Object.fromEntries(
      ["first", "run", "all", "raw"].map((method) => [
        method,
        (...args) => pass([{ sql }], () => statement[method](...args)),
      ]),
    ),
  });
  setEnv({
    [name]: {
      prepare: (sql) => wrap(real.prepare(sql), sql),
      batch: (statements) => pass(statements, () => real.batch(statements.map(({ statement }) => statement))),
    },
  });
  return () => {
    active = false;
    env[name] = real;
  };
}

/** Copies a database. The returned function puts the copy back, as D1's Time Travel would. */
export async function backUp(database) {
  const listTables =
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*' AND name != 'd1_migrations'";
  const tables = (await database.prepare(listTables).all()).results.map(({ name }) => name);
  // Last, since restoring the others raises it.
  tables.sort((a, b) => Number(a === "sqlite_sequence") - Number(b === "sqlite_sequence"));
  const run = (statementsFor) => database.batch(tables.flatMap(statementsFor).map((sql) => database.prepare(sql)));
  await run((name) => [`DROP TABLE IF EXISTS _copy_${name}`, `CREATE TABLE _copy_${name} AS SELECT * FROM ${name}`]);
  return () => run((name) => [`DELETE FROM ${name}`, `INSERT INTO ${name} SELECT * FROM _copy_${name}`]);
}
