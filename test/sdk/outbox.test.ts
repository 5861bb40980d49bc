import { env } from "cloudflare:workers";
import { beforeAll, expect, test } from "vitest";
import schema from "../../examples/auth-worker/migrations/0002_outbox.sql?raw";
import { createOutbox } from "../../src/sdk/client.ts";
import { bound, disconnect, overHttp, watchedBinding } from "../support/clients.ts";
import { logged, logText } from "../support/logs.ts";
import { receiver } from "../support/receiver.ts";
import { api, createApp, user } from "../support/service.ts";
import { eventually } from "../support/wait.ts";
import firstReleaseRows from "./release-1-outbox-rows.json";

const db = env.AUTH_DB;
const encryptionKey = btoa("k".repeat(32));
const NOTHING = { sent: 0, setAside: 0, postponed: 0 };
const sync = (id, metadata = {}) => ({ type: "user_sync", payload: { user: user(id, { metadata }) } });
const reset = { type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "hush-token" } };

beforeAll(() => db.batch([db.prepare(schema), db.prepare("CREATE TABLE users (id TEXT PRIMARY KEY)")]));

async function setUp({ around, options, settings } = {}) {
  const crm = await receiver();
  const handlers = [{ id: "crm", url: crm.url, events: ["*", reset.type] }];
  const app = await createApp({ handlers, ...settings });
  const binding = watchedBinding(around);
  const hooks = bound(app, binding);
  const outbox = createOutbox(hooks, db, options);
  return {
    ...{ app, crm, handlers, binding, hooks, outbox },
    rows: async () => (await db.prepare("SELECT * FROM authhooks_outbox WHERE app = ?").bind(app.id).all()).results,
    async commit(event, context) {
      const operation = hooks.operation(context);
      operation.add(event);
      await db.batch([await outbox.statement(operation)]);
      return operation;
    },
    /** The stored events, once all accepted so far are listed. */
    async stored() {
      const { id } = await app.publish(sync("marker"));
      return eventually(async () => {
        const events = await app.list();
        return events.at(-1)?.id === id && events.slice(0, -1);
      });
    },
  };
}

test("a committed row is relayed with its big integers, and removed", async () => {
  const { outbox, commit, crm, rows } = await setUp();
  const operation = await commit(sync("u", { n: 2n ** 60n + 1n }));
  expect(await outbox.relay(operation)).toEqual({ ...NOTHING, sent: 1 });
  expect((await crm.received())[0].body).toContain('"n":1152921504606846977');
  expect(await rows()).toEqual([]);
});

test("a batch that rolls back sends nothing, and neither does an operation without events", async () => {
  const { outbox, hooks, binding } = await setUp();
  const operation = hooks.operation();
  operation.add(sync("u"));
  const insert = db.prepare("INSERT INTO users VALUES ('twice')");
  await expect(db.batch([await outbox.statement(operation), insert, insert])).rejects.toThrow("UNIQUE");
  await db.batch([await outbox.statement(hooks.operation())]);
  expect([await outbox.relay(operation), await outbox.relayAll(), binding.calls]).toEqual([NOTHING, NOTHING, []]);
});

test("a row whose answers were lost is sent again with its key and time, and stored once", async () => {
  const around = (send, _, number) => (number <= 3 ? send().then(disconnect) : send());
  const { app, outbox, commit, binding, stored } = await setUp({ around });
  expect(await outbox.relay(await commit(sync("u")))).toEqual({ ...NOTHING, postponed: 1 });
  expect(logged("outbox_row_postponed", app.id)).toMatchObject([{ method: "warn" }]);
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 1 });
  expect(binding.calls).toEqual(Array(4).fill(binding.calls[0]));
  expect(await stored()).toMatchObject([{ context: { timestamp: binding.calls[0].context.timestamp } }]);
});

test("overlapping relays store each row once, and each user's rows in order", async () => {
  const { app, outbox, commit, rows, stored } = await setUp();
  const operations = [];
  for (let n = 0; n < 9; n++) operations.push(await commit(sync(`u${n % 3}`, { n })));
  const remote = createOutbox(await overHttp(app), db);
  await Promise.all([...operations.toReversed().map(outbox.relay), outbox.relayAll(), remote.relayAll()]);
  const users = (await stored()).map(({ payload }) => payload.user);
  const inOrder = users.toSorted((a, b) => a.id.localeCompare(b.id)).map(({ metadata }) => metadata.n);
  expect(inOrder).toEqual([0, 3, 6, 1, 4, 7, 2, 5, 8]);
  expect(await rows()).toEqual([]);
});

test("a slow relay does not remove a row that was committed after its own was removed", async () => {
  const slow = Promise.withResolvers();
  const around = (send, _, number) => (number === 1 ? slow.promise.then(send) : send());
  const { outbox, commit, binding, rows } = await setUp({ around });
  const late = outbox.relay(await commit(sync("first")));
  await eventually(() => binding.calls.length === 1);
  await outbox.relayAll();
  await commit(sync("second"));
  slow.resolve();
  await late;
  expect(await rows()).toMatchObject([{ subject: "second" }]);
});

test("rows refused for good are set aside and logged, block no other, and can be sent once mended", async () => {
  const { app, handlers, hooks, outbox, commit, rows } = await setUp();
  await commit({ type: "org.created", payload: { user: user("u") } });
  await commit(sync("u", { text: "x".repeat(300_000) }));
  const { idempotency_key } = (await commit(sync("u"))).afterCall();
  await hooks.after({ events: [sync("other")], idempotency_key });
  expect(await outbox.relay(await commit(sync("u")))).toEqual({ ...NOTHING, sent: 1, setAside: 3 });
  expect(await outbox.relayAll()).toEqual(NOTHING);
  const causes = [/org\.created/, /256 KiB/, /idempotency_key/].map((cause) => expect.stringMatching(cause));
  expect((await rows()).map(({ refusal }) => refusal)).toEqual(causes);
  expect(logged("outbox_row_set_aside", app.id)).toMatchObject(causes.map((cause) => ({ method: "error", cause })));

  await app.api("PUT", "", { handlers, event_types: ["org.created"] });
  await db.prepare("UPDATE authhooks_outbox SET refusal = NULL WHERE app = ?").bind(app.id).run();
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 1, setAside: 2 });
});

test("rows wait, in order, for an app that is missing", async () => {
  const { app, handlers, outbox, commit, binding } = await setUp();
  await app.api("DELETE", "");
  await commit(sync("u", { n: 1 }));
  expect(await outbox.relay(await commit(sync("u", { n: 2 })))).toEqual({ ...NOTHING, postponed: 1 });
  await api("PUT", `/v1/apps/${app.id}`, { handlers });
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 2 });
  expect(binding.calls.map(({ events }) => events[0].payload.user.metadata.n)).toEqual([1, 1, 2]);
});

test("rows that keep failing go behind the other users' rows", async () => {
  const refusal = { ok: false, status: 403, error: { name: "Forbidden", message: "no" } };
  const around = (send, call) => (call.events[0].payload.user.id.startsWith("stuck") ? refusal : send());
  const { outbox, commit } = await setUp({ around });
  for (const id of ["stuck-1", "stuck-2", "fine"]) await commit(sync(id));
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, postponed: 2 });
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 1, postponed: 2 });
});

test("a relay stays within a request's 32 calls, and leaves other apps' rows alone", async () => {
  const around = (send, _, number) => (number > 18 && number <= 24 ? disconnect() : send());
  const { outbox, commit, binding } = await setUp({ around });
  const other = await setUp();
  await other.commit(sync("u"));
  for (let n = 0; n < 42; n++) await commit(sync(`u${n}`));
  expect([await outbox.relayAll(), binding.calls.length]).toEqual([{ ...NOTHING, sent: 18, postponed: 2 }, 24]);
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 20 });
  expect(await outbox.relayAll({ limit: 3 })).toEqual({ ...NOTHING, sent: 3 });
  expect(await other.rows()).toHaveLength(1);
});

test("secret fields rest encrypted, reach the handler, and are in no log", async () => {
  const { app, hooks, outbox, commit, crm, rows } = await setUp({ options: { encryptionKey } });
  await commit(reset);
  await commit(sync("u"), { req: { body: { password: "hush-password" } } });
  const atRest = (await rows()).map(({ call }) => atob(call.slice(2)));
  expect(JSON.stringify([await rows(), atRest])).not.toContain("hush");

  const wrongKey = createOutbox(hooks, db, { encryptionKey: btoa("x".repeat(32)) });
  expect(await wrongKey.relayAll()).toEqual({ ...NOTHING, setAside: 2 });
  await db.prepare("UPDATE authhooks_outbox SET refusal = NULL WHERE app = ?").bind(app.id).run();
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 2 });
  expect((await crm.received(2)).map(({ json }) => json.payload.reset_token)).toContain("hush-token");
  expect(logText()).not.toContain("hush");
});

test("without a usable key, a secret field is refused before the commit", async () => {
  const { hooks, commit, rows } = await setUp();
  await expect(commit(reset)).rejects.toThrow(/PasswordResetRequested.*encryptionKey/);
  await expect(commit(sync("u"), { req: { body: "x" } })).rejects.toThrow(/context\.req\.body.*encryptionKey/);
  expect(() => createOutbox(hooks, db, { encryptionKey: "short" })).toThrow("32 bytes");
  expect(await rows()).toEqual([]);
});

test("relay() logs a failing database and does not throw, since the operation has committed", async () => {
  const { app, hooks, commit } = await setUp();
  const withoutTable = createOutbox(hooks, env.DB_SECOND);
  expect(await withoutTable.relay(await commit(sync("u")))).toEqual(NOTHING);
  expect(logged("outbox_relay_failed", app.id)).toMatchObject([{ cause: expect.stringContaining("no such table") }]);
  await expect(withoutTable.relayAll()).rejects.toThrow("no such table");
});

test("rows that the first release wrote, plain or encrypted, are relayed whole", async () => {
  const { app, outbox, crm, rows } = await setUp({
    options: { encryptionKey },
    settings: { event_types: ["user.created"] },
  });
  const insert = db.prepare("INSERT INTO authhooks_outbox (app, subject, call) VALUES (?, ?, ?)");
  await db.batch(firstReleaseRows.map(({ subject, call }) => insert.bind(app.id, subject, call)));
  expect([await outbox.relayAll(), await rows()]).toEqual([{ ...NOTHING, sent: 3 }, []]);
  const [synced, mail, own] = (await crm.received(3)).toSorted((a, b) => a.json.seq - b.json.seq);
  expect(synced.body).toContain('{"id":"ü-1","metadata":{"n":1152921504606846977,"at":"1970-01-01T00:00:00.000Z"}}');
  expect(synced.json.context).toMatchObject({ timestamp: 1_790_000_000, request_id: "r-1" });
  expect([mail.json.payload.reset_token, own.json.payload]).toEqual(["hush-tökén", { user: { id: 42 } }]);
});

test("a one-time code, and an own type that may have secret fields, rest encrypted", async () => {
  const settings = { event_types: [{ name: "sms.requested", secret_fields: ["sms.code"] }] };
  const { outbox, commit, rows } = await setUp({ options: { encryptionKey }, settings });
  const code = { type: "OneTimeCodeRequested", payload: { one_time_code: "hush" } };
  await commit(code);
  await commit({ type: "sms.requested", payload: { sms: { code: "hush" } } });
  expect((await rows()).map(({ call }) => call.slice(0, 2))).toEqual(["1.", "1."]);
  expect(await outbox.relayAll()).toEqual({ ...NOTHING, sent: 2 });
  await expect((await setUp()).commit(code)).rejects.toThrow(/OneTimeCodeRequested.*encryptionKey/);
});

test("the rows of a user with an integer id keep their order", async () => {
  const { outbox, commit, binding } = await setUp();
  await commit(sync(42, { n: 1 }));
  expect(await outbox.relay(await commit(sync(42, { n: 2 })))).toEqual({ ...NOTHING, sent: 2 });
  expect(binding.calls.map(({ events }) => events[0].payload.user.metadata.n)).toEqual([1, 2]);
});
