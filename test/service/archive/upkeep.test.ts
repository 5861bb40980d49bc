import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { backUp, firstKeyOf, interceptDatabase, runCron } from "../../support/archive.ts";
import { pointOf, reaches } from "../../support/fault-points.ts";
import { logged } from "../../support/logs.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { receiver } from "../../support/receiver.ts";
import { api, createApp, userCreated } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import { appWith, column, DAY_MS, down, reset } from "./support.ts";

const database = "DB_SECOND";
const statusOf = async (app, { id }) => (await app.event(id)).status;

test("a full database recovers when retention is shortened", async () => {
  const app = await appWith({ database, retention_days: 90 });
  const firstKey = await firstKeyOf(app);
  await app.archived();
  await advance(40 * DAY_MS, app);
  let full = true;
  interceptDatabase(database, async (query, proceed) => {
    if (full && reaches(query, "insert *")) throw new Error("D1_ERROR: Exceeded maximum DB size");
    const result = await proceed();
    full &&= !reaches(query, "delete events");
    return result;
  });
  const waiting = await app.publish();
  await app.hurry(() => logged("no_database_has_room", app.id).length > 3);
  await app.configure({ retention_days: 30 });
  await app.stub().sweep();
  await eventually(async () => String(await column(database, firstKey)) === String(waiting.seq));
});

describe("after D1 is restored to an earlier time", () => {
  /** `stuck` was open at the backup and has been delivered since. `held` came later, and is still open. */
  async function restoredApp() {
    const app = await appWith({ database }, { enabled: false });
    const [open, stuck, openToo] = [await app.publish(), await app.publish(), await app.publish()];
    await app.list();
    const restore = await backUp(env[database]);
    await app.api("POST", `/events/${stuck.id}/cancel`);
    const held = await app.publish(reset());
    await app.list();
    await restore();
    await evictDurableObject(app.stub());
    expect(await statusOf(app, stuck)).toBe("pending");
    return { app, stuck, pending: [open, openToo, held].map(({ seq }) => seq) };
  }

  test.for(["the cron", "the next write"])(
    "%s fails what nothing would send, and puts back what is held",
    async (by) => {
      const { app, stuck, pending } = await restoredApp();
      if (by === "the cron") await app.stub().sweep();
      else pending.push((await app.publish()).seq);
      await app.hurry(async () => (await statusOf(app, stuck)) === "failed");
      expect([await app.seqs("status=failed"), await app.seqs("status=pending")]).toEqual([[stuck.seq], pending]);
      expect(logged("archive_repaired", app.id)).toMatchObject([{ database, events: 1 }]);
    },
  );

  test("a replay of failed events that starts at once reaches them", async () => {
    const { app, stuck } = await restoredApp();
    const { id } = (await app.api("POST", "/replays", { filter: { status: "failed" } })).body;
    await eventually(async () => (await app.api("GET", `/replays/${id}`)).body.status === "completed");
    await app.enable(true);
    await app.settled(stuck.id);
  });

  test("an open delivery beside a failed one is ended too", async () => {
    const rejecting = await receiver({ status: 400 });
    const app = await appWith(
      { database, retry: { initial_seconds: 0.05, give_up_after_seconds: 0.05 } },
      { enabled: false },
    );
    await app.api("PUT", "/handlers/picky", { url: rejecting.url, events: ["after_*"] });
    const sent = await app.publish();
    await app.settled(sent.id, "failed");
    await app.list();
    const restore = await backUp(env[database]);
    await app.api("POST", `/events/${sent.id}/cancel`);
    await app.list();
    await restore();
    await app.stub().sweep();
    await app.settled(sent.id, ({ deliveries }) => deliveries.every(({ status }) => status === "failed"));
  });

  test("an app that was created since is listed again, and its number is not given twice", async () => {
    const restore = await backUp(env.DB);
    const app = await appWith({ database });
    await app.archived();
    await restore();
    const listed = async () => (await api("GET", "/v1/apps")).body.apps.map(({ id }) => id);
    expect(await listed()).toContain(app.id);
    expect(await (await createApp({ database })).list()).toEqual([]);
    await runCron();
    expect(await env.DB.prepare("SELECT deleted FROM apps WHERE id = ?").bind(app.id).first("deleted")).toBe(0);
  });
});

test("a paused backlog past retention is walked once, and purged when it has gone out", async () => {
  const app = await appWith({ database: "DB_THIRD" }, { enabled: false });
  const events = [];
  for (let calls = 0; calls < 5; calls++) {
    events.push(...(await app.after(Array.from({ length: 100 }, () => userCreated()))).events);
  }
  await app.list();
  await advance(31 * DAY_MS, app);
  await app.stub().sweep();
  const placement = async () => (await app.inObject("SELECT value FROM records WHERE kind = 'placement'"))[0].value;
  await eventually(async () => (await placement()).includes(`"heldThrough":${events.at(-1).seq}`));
  await evictDurableObject(app.stub());

  const rowsRead = [];
  const stop = interceptDatabase("DB_THIRD", async (_, proceed) => {
    const results = await proceed();
    rowsRead.push(results[0].meta?.rows_read);
    return results;
  });
  await app.stub().sweep();
  stop();
  expect(rowsRead).toHaveLength(1);
  expect(rowsRead[0]).toBeLessThan(100);

  await app.api("POST", `/events/${events[250].id}/cancel`);
  await app.list();
  await app.stub().sweep();
  await eventually(async () => (await app.api("GET", `/events/${events[250].id}`)).status === 404);
  expect(await app.seqs("limit=1000")).toHaveLength(499);
});

test("a replay that waits for room sets no alarm, and goes on when there is some", async () => {
  const app = await appWith({ database });
  await app.archived();
  const inStorage = (work) => runInDurableObject(app.stub(), (_, { storage }) => work(storage));
  await inStorage(({ sql }) => void Object.defineProperty(sql, "databaseSize", { value: 3e9, configurable: true }));
  const { id } = (await app.api("POST", "/replays", { filter: {}, handler: "crm" })).body;
  const status = async () => (await app.api("GET", `/replays/${id}`)).body.status;
  await app.hurry(async () => (await inStorage((storage) => storage.getAlarm())) === null);
  await app.stub().sweep();
  await app.hurry(async () => (await inStorage((storage) => storage.getAlarm())) === null);
  expect([await status(), await app.hook.count()]).toEqual(["running", 1]);

  await inStorage(({ sql }) => delete sql.databaseSize);
  await app.stub().sweep();
  await app.hook.received(2);
});

describe("secret_ttl_seconds", () => {
  const context = { req: { id: "request-1", body: { password: "hunter2" } } };
  const heldSecrets = async (app) => (await app.inObject("SELECT 1 FROM events WHERE sealed IS NOT NULL")).length;
  const storedSecrets = async (app, name = database) =>
    (await column(name, await firstKeyOf(app), "sealed IS NOT NULL OR instr(tags, ' sealed ')")).map(Boolean);

  test("wipes each event at its own time, in every database, by the alarm alone", async () => {
    const app = await appWith({ database, secret_ttl_seconds: 600 });
    const first = await app.archived(reset());
    await app.configure({ database: "DB_THIRD" });
    await app.archived(userCreated(), { context });
    await advance(300_000, app);
    await app.archived(reset());
    await evictDurableObject(app.stub());
    await advance(280_000, app);
    expect([await storedSecrets(app), await storedSecrets(app, "DB_THIRD")]).toEqual([[true], [true, true]]);

    await advance(30_000, app);
    await eventually(async () => !(await storedSecrets(app, "DB_THIRD"))[0]);
    expect([await storedSecrets(app), await storedSecrets(app, "DB_THIRD")]).toEqual([[false], [false, true]]);
    expect(await app.event(first.id)).toMatchObject({ status: "delivered", payload: { reset_token: "[redacted]" } });
    await advance(300_000, app);
    await eventually(async () => !(await storedSecrets(app, "DB_THIRD"))[1]);

    await app.configure({ secret_ttl_seconds: null });
    expect((await app.api("POST", `/events/${first.id}/redeliver`)).status).toBe(409);
  });

  test("wipes the object while D1 is down; an event that only loses its request body goes on without it", async () => {
    const app = await appWith({ database, secret_ttl_seconds: 60 }, { enabled: false });
    const mend = interceptDatabase(database, down);
    const [mail, signUp] = [await app.publish(reset()), await app.publish(userCreated(), { context })];
    await advance(70_000, app);
    await eventually(async () => (await heldSecrets(app)) === 0);
    expect([await statusOf(app, mail), await statusOf(app, signUp)]).toEqual(["failed", "pending"]);

    mend();
    await app.enable(true);
    const [{ json }] = await app.hook.received();
    expect([json.id, json.context.req]).toEqual([signUp.id, { id: "request-1" }]);
    expect(await app.seqs("status=failed")).toEqual([mail.seq]);
    expect(await storedSecrets(app)).toEqual([false, false]);
  });

  test("set later, it wipes what is there, however much", async () => {
    const app = await appWith({ database }, { enabled: false });
    for (let calls = 0; calls < 3; calls++) await app.after(Array.from({ length: 70 }, () => reset()));
    await app.list();
    await advance(120_000, app);
    await app.configure({ secret_ttl_seconds: 60 });
    await eventually(async () => (await heldSecrets(app)) === 0 && !(await storedSecrets(app)).includes(true));
    expect(await app.seqs("status=failed&limit=1000")).toHaveLength(210);
  });

  test("secrets that a restore brings back are wiped again", async () => {
    const app = await appWith({ database, secret_ttl_seconds: 60 });
    await app.archived(reset());
    const restore = await backUp(env[database]);
    await advance(70_000, app);
    await eventually(async () => !(await storedSecrets(app))[0]);
    await restore();
    await app.stub().sweep();
    await eventually(async () => !(await storedSecrets(app))[0]);
  });

  test("an event without secrets costs no more for it", async () => {
    const writesOf = async (settings) => {
      const app = await appWith({ database, ...settings }, { enabled: false });
      const writes = [];
      const note = ({ app: name, sql }, proceed) => {
        const write = sql === undefined ? "set the alarm" : pointOf(sql);
        if (name === app.id && write) writes.push(write);
        return proceed();
      };
      const stops = [intercept("sql", note), intercept("arm", note)];
      await app.publish();
      await app.list();
      for (const stop of stops) stop();
      return writes;
    };
    expect(await writesOf({ secret_ttl_seconds: 60 })).toEqual(await writesOf({}));
  });
});
