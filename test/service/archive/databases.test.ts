import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeEach, describe, expect, test } from "vitest";
import {
  allPages,
  DATABASES,
  everythingStored,
  firstKeyOf,
  interceptDatabase,
  rowCounts,
  runCron,
} from "../../support/archive.ts";
import { reaches } from "../../support/fault-points.ts";
import { logged } from "../../support/logs.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { deny, receiver } from "../../support/receiver.ts";
import { api, createApp, userCreated } from "../../support/service.ts";
import { setEnv } from "../../support/variables.ts";
import { eventually } from "../../support/wait.ts";
import { appWith, column, cronUntil, DAY_MS, down, emptyDatabases, reset } from "./support.ts";

const LIMIT = 600_000;
const NO_ROWS = { events: 0, attempts: 0, tags: 0 };
const spare_databases = DATABASES.slice(1);
const health = async () => (await api("GET", "/health")).body;
const namesIn = async (app) => (await app.storage()).map(({ database }) => database);

function refuseAsFull(query, proceed) {
  const grows = reaches(query, "insert *", "update *");
  return grows ? Promise.reject(new Error("D1_ERROR: Exceeded maximum DB size")) : proceed();
}

/** About 80 KB of events, offered to D1. Gives their `seq`. */
async function addBulk(app) {
  const { events } = await app.after(
    [0, 1, 2, 3].map((user) => userCreated(`user-${user}`, { bio: "x".repeat(20_000) })),
  );
  await app.settled(events.at(-1).id);
  await app.list("order=desc&limit=1");
  return events.map(({ seq }) => seq);
}

async function fillUntil(app, check) {
  const seqs = [];
  while (!(await check())) {
    expect(seqs.length).toBeLessThan(200);
    seqs.push(...(await addBulk(app)));
  }
  return seqs;
}

/** One event in each of `DB_SECOND`, `DB_THIRD`, `DB_SECOND` again and `DB_FOURTH`, an hour apart. */
async function travelledApp(eventAt = (index) => userCreated(`user-${index % 2}`), settings = {}) {
  const app = await appWith({ database: "DB_SECOND", ...settings });
  const events = [];
  for (const [index, database] of ["DB_SECOND", "DB_THIRD", "DB_SECOND", "DB_FOURTH"].entries()) {
    await advance(3_600_000, app);
    await app.configure({ database });
    events.push(await app.archived(eventAt(index)));
    // It leaves a gap in `seq`.
    await evictDurableObject(app.stub());
  }
  await app.hurry(
    async () =>
      !(await app.inObject("SELECT value FROM records WHERE kind = 'placement'"))[0].value.includes("hasStrays"),
  );
  return { app, events, seqs: events.map(({ seq }) => seq), firstKey: await firstKeyOf(app) };
}

beforeEach(emptyDatabases);

describe("by size", () => {
  test("an app goes through its spares, and comes back to one that retention has emptied", async () => {
    setEnv({ DATABASE_LIMIT_BYTES: String(LIMIT) });
    const app = await appWith({ spare_databases });
    const firstKey = await firstKeyOf(app);
    const old = await fillUntil(app, async () => (await namesIn(app)).length === 2);
    await advance(10 * DAY_MS, app);
    const seqs = [...old, ...(await fillUntil(app, async () => (await namesIn(app)).length === 4))];

    const storage = await app.storage();
    expect(storage.map(({ database }) => database)).toEqual(DATABASES);
    for (const { database, first_seq, last_seq, bytes } of storage.slice(0, 3)) {
      expect(await column(database, firstKey)).toEqual(seqs.filter((seq) => seq >= first_seq && seq <= last_seq));
      expect(bytes / LIMIT).toBeGreaterThanOrEqual(0.7);
      expect(bytes / LIMIT).toBeLessThan(0.76);
    }
    expect(await app.seqs("limit=7")).toEqual(seqs);
    expect(await app.seqs("limit=7&order=desc")).toEqual(seqs.toReversed());
    expect(await app.seqs("limit=5&user_id=user-1&status=delivered")).toEqual(
      seqs.filter((_, index) => index % 4 === 1),
    );
    expect((await app.api("GET", "")).body).toMatchObject({ version: 1, database: "DB" });
    expect(logged("database_changed", app.id).map(({ to }) => to)).toEqual(spare_databases);
    await app.hurry(async () => (await health()).warnings.length === 0);
    expect(logged("storage_low", app.id)).toEqual([]);

    await advance(21 * DAY_MS, app);
    await cronUntil(async () => (await namesIn(app))[0] === "DB_SECOND");
    expect(await rowCounts(env.DB, firstKey)).toEqual(NO_ROWS);
    seqs.push(...(await fillUntil(app, async () => (await namesIn(app)).length === 4)));
    expect(await namesIn(app)).toEqual([...spare_databases, "DB"]);
    expect(await app.seqs("limit=9")).toEqual(seqs.slice(old.length));
  });

  test("with no room anywhere events wait, after warnings, until a spare is added", async () => {
    setEnv({ DATABASE_LIMIT_BYTES: LIMIT });
    const alerts = await receiver();
    const app = await appWith({ database: "DB_SECOND" });
    await app.api("PUT", "/handlers/alerts", { url: alerts.url, events: ["authhooks.storage_low"] });
    const seqs = await fillUntil(app, () => logged("storage_low", app.id).length > 0);
    const [{ json: alert }] = await alerts.received();
    expect(alert.payload).toMatchObject({ what: "database_bytes", limit: LIMIT });
    expect((await health()).warnings).toEqual([expect.stringContaining("DB_SECOND holds")]);
    const listed = () => app.seqs("type=after_user_create");
    expect(await listed()).toEqual(seqs);

    for (let calls = 0; calls < 4; calls++) seqs.push(...(await addBulk(app)));
    await app.hurry(() => logged("no_database_has_room", app.id).length > 0);
    expect((await listed()).length).toBeLessThan(seqs.length);
    expect((await app.storage())[0].bytes).toBeLessThan(LIMIT);

    await app.configure({ spare_databases: ["DB_THIRD"] });
    await eventually(async () => (await listed()).length === seqs.length);
    expect(await listed()).toEqual(seqs);
  });

  test("a spare that does not answer is passed over", async () => {
    setEnv({ DATABASE_LIMIT_BYTES: LIMIT });
    const app = await appWith({ spare_databases });
    interceptDatabase("DB_SECOND", down);
    const seqs = await fillUntil(app, async () => (await namesIn(app)).length === 2);
    expect([await namesIn(app), await app.seqs()]).toEqual([["DB", "DB_THIRD"], seqs]);
  });

  test("an app moves on when D1 itself says that the database is full", async () => {
    const app = await appWith({ database: "DB_SECOND", spare_databases: ["DB_THIRD"] });
    const first = await app.archived();
    interceptDatabase("DB_SECOND", refuseAsFull);
    const second = await app.archived();
    expect([await namesIn(app), await app.seqs()]).toEqual([
      ["DB_SECOND", "DB_THIRD"],
      [first.seq, second.seq],
    ]);
  });
});

describe("across databases", () => {
  test("a page, or an event, reads only the databases that it needs", async () => {
    const { app, events, seqs } = await travelledApp();
    const times = (await app.list()).map(({ accepted_at }) => accepted_at);
    const read = new Set();
    for (const name of DATABASES) interceptDatabase(name, (_, proceed) => read.add(name) && proceed());
    for (const [query, indexes, databases] of [
      ["limit=1", [0], ["DB_SECOND"]],
      ["limit=1&order=desc", [3], ["DB_FOURTH"]],
      [`after_seq=${seqs[2]}`, [3], ["DB_FOURTH"]],
      [`since=${times[3]}`, [3], ["DB_FOURTH"]],
      [`since=${times[1]}&until=${times[2]}`, [1], ["DB_THIRD", "DB_SECOND"]],
      ["user_id=user-0", [0, 2], ["DB_SECOND", "DB_THIRD", "DB_FOURTH"]],
    ]) {
      read.clear();
      expect(
        (await app.list(query)).map(({ seq }) => seq),
        query,
      ).toEqual(indexes.map((index) => seqs[index]));
      expect(
        [...read].filter((name) => !databases.includes(name)),
        query,
      ).toEqual([]);
    }
    expect(await app.seqs(`since=${times[1]}&order=desc&limit=2`)).toEqual(seqs.slice(1).reverse());
    read.clear();
    expect((await app.event(events[1].id)).attempts).toHaveLength(1);
    expect([...read]).toEqual(["DB_THIRD"]);
    expect((await allPages(app, "limit=1")).map((page) => page.length)).toEqual([1, 1, 1, 1]);
  });

  test("redeliveries and replays reach old events, and their results go to where those are", async () => {
    const { app, events, seqs, firstKey } = await travelledApp();
    await app.hook.reply({ status: 500 }, {});
    await app.api("POST", `/events/${events[1].id}/redeliver`);
    await app.hook.received(5);
    await app.api("POST", "/replays", { filter: {}, handler: "crm" });
    expect(
      (await app.hook.received(9))
        .slice(5)
        .map(({ json }) => json.seq)
        .sort((a, b) => a - b),
    ).toEqual(seqs);
    await app.hurry(
      async () => (await app.inObject("SELECT 1 FROM events UNION ALL SELECT 1 FROM attempts")).length === 0,
    );
    expect((await app.event(events[1].id)).attempts.map(({ status_code }) => status_code)).toEqual([200, 500, 200]);
    expect(await rowCounts(env.DB_THIRD, firstKey)).toMatchObject({ events: 1, attempts: 2 });
    expect(await app.seqs("status=delivered")).toEqual(seqs);
  });

  test("decisions, the search by address and erasure cover every database", async () => {
    const gate = await receiver(deny("Closed"));
    const app = await appWith();
    await app.api("PUT", "/handlers/gate", { url: gate.url, events: ["before_user_create"] });
    const signUp = userCreated("kim", { email: "kim@marker.example" });
    const decisions = async () => (await app.api("GET", "/decisions?email=kim@marker.example")).body.decisions;
    for (const [index, database] of DATABASES.entries()) {
      await app.configure({ database });
      await app.archived(signUp);
      await app.before("before_user_create", signUp.payload);
      await app.hurry(async () => (await decisions()).length === index + 1);
    }
    expect(await app.seqs("email=KIM@marker.example&limit=3")).toHaveLength(4);
    await app.api("DELETE", "/users/kim");
    await app.hurry(async () => (await app.api("GET", "/users/kim")).body.erasure === "completed");
    expect(await everythingStored(app)).not.toContain("marker.example");
  });

  test("a key change proves the object's key, and covers every database", async () => {
    const { app, firstKey } = await travelledApp(() => reset());
    const { key_id: old } = (await app.api("POST", "/reencrypt")).body;
    setEnv({ ENCRYPTION_KEY: btoa("n".repeat(32)), ENCRYPTION_KEY_PREVIOUS: env.ENCRYPTION_KEY });
    const refused = await app.api("POST", "/reencrypt", { key_id: old });
    expect([refused.status, refused.body.error.reason]).toEqual([409, "EncryptionKeyMismatch"]);
    const { key_id } = refused.body.error.info;
    expect((await app.api("POST", "/reencrypt", { key_id })).body).toEqual({
      done: true,
      reencrypted: 5,
      unreadable: 0,
      key_id,
    });
    for (const database of spare_databases) {
      expect(new Set(await column(database, firstKey, `substr(sealed, 1, ${key_id.length})`))).toEqual(
        new Set([key_id]),
      );
    }
  });

  test("a deleted app is purged from every database, those that answer first", async () => {
    const { app, firstKey } = await travelledApp();
    const mend = interceptDatabase("DB_SECOND", down);
    await app.api("DELETE", "");
    await eventually(async () => (await column("DB_FOURTH", firstKey)).length === 0);
    mend();
    await app.hurry(
      async () => (await app.inObject("SELECT 1 FROM records WHERE kind IN ('grave', 'rest')")).length === 0,
    );
    for (const database of DATABASES) expect(await rowCounts(env[database], firstKey)).toEqual(NO_ROWS);
    expect(await env.DB.prepare("SELECT 1 FROM apps WHERE id = ?").bind(app.id).first()).toBeNull();
  });

  test("an old database that is down fails only the reads that need it, and gets its changes later", async () => {
    const app = await appWith({ database: "DB_SECOND" }, { enabled: false }, { status: 500 }, {});
    const old = await app.publish();
    await app.list();
    await app.configure({ database: "DB_THIRD" });
    await app.hurry(async () => (await namesIn(app)).length === 2);
    const mend = interceptDatabase("DB_SECOND", down);
    await app.enable(true);
    await app.hook.received(2);

    const fresh = [await app.archived(), await app.archived()].map(({ seq }) => seq);
    expect(await app.seqs(`after_seq=${fresh[0] - 1}`)).toEqual(fresh);
    expect((await app.api("GET", "/events")).status).toBe(503);
    expect((await app.api("GET", "/stats")).status).toBe(200);
    await evictDurableObject(app.stub());

    mend();
    await app.hurry(
      async () => (await app.inObject("SELECT 1 FROM events UNION ALL SELECT 1 FROM attempts")).length === 0,
    );
    expect(await app.seqs("status=delivered")).toEqual([old.seq, ...fresh]);
    expect((await app.event(old.id)).attempts.map(({ status_code }) => status_code)).toEqual([500, 200]);
  });
});

test.for([
  ["leaves", ["DB_THIRD"]],
  ["leaves and comes back", ["DB_THIRD", "DB_SECOND"]],
])("an app that %s after a write whose answer was lost has each event once", async ([, route]) => {
  const app = await appWith({ database: "DB_SECOND" }, {}, {}, { status: 500 }, {});
  const firstKey = await firstKeyOf(app);
  const events = [await app.archived()];
  const mend = interceptDatabase("DB_SECOND", async (query, proceed) => {
    if (reaches(query, "insert events")) await proceed();
    return down();
  });
  events.push(await app.publish());
  await app.settled(events[1].id);
  await app.list();
  for (const database of route) {
    await app.configure({ database });
    await evictDurableObject(app.stub());
    if (database === "DB_SECOND") mend();
    events.push(await app.archived());
  }
  mend();
  const seqs = events.map(({ seq }) => seq);
  expect(await app.seqs()).toEqual(seqs);
  expect((await app.event(events[1].id)).attempts).toHaveLength(2);
  await app.hurry(async () => !(await column("DB_SECOND", firstKey)).includes(seqs[1]));
  expect(await app.seqs()).toEqual(seqs);
  expect((await rowCounts(env.DB_SECOND, firstKey)).attempts).toBe(0);
});

test("a fault at any statement of the object during a move loses and repeats nothing", async () => {
  const app = await appWith({ database: "DB_SECOND" }, { enabled: false });
  const seqs = [];
  for (let faultAt = 1, reached = true; reached; faultAt += 3) {
    seqs.push((await app.publish()).seq);
    await app.configure({ database: DATABASES[faultAt % 4] });
    let statements = 0;
    const stop = intercept("sql", ({ app: name }, proceed) => {
      if (name === app.id && ++statements === faultAt) throw new Error("injected");
      return proceed();
    });
    await app.api("GET", "/events?order=desc&limit=1");
    stop();
    reached = statements >= faultAt && faultAt < 100;
    expect(await app.seqs()).toEqual(seqs);
  }
  expect(seqs.length).toBeGreaterThan(5);
});

test("while DB is full, apps on other databases are created, listed, visited and deleted", async () => {
  const before = await createApp({}, "b-before");
  const mend = interceptDatabase("DB", refuseAsFull);
  const app = await appWith({ database: "DB_SECOND" });
  const gone = await createApp({ database: "DB_SECOND" });
  const listed = async () => (await api("GET", "/v1/apps")).body.apps.map(({ id }) => id);
  await gone.api("DELETE", "");
  await app.archived();
  expect(await listed()).toEqual([app.id, before.id]);
  await advance(31 * DAY_MS, app);
  await cronUntil(async () => (await app.seqs()).length === 0);

  mend();
  await runCron();
  const later = await createApp({ database: "DB_SECOND" }, "c-later");
  await app.archived();
  expect([await listed(), await later.list()]).toEqual([[app.id, before.id, later.id], []]);
  expect(await env.DB.prepare("SELECT count(*) AS apps FROM apps WHERE deleted = 0").first("apps")).toBe(3);
});
