/** Nothing waits for something that does not concern it, and nothing waits unseen. */
import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { runCron } from "../support/archive.ts";
import { reaches } from "../support/fault-points.ts";
import { logged } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { deny, receiver } from "../support/receiver.ts";
import { createApp, user, userCreated } from "../support/service.ts";
import { setEnv } from "../support/variables.ts";
import { eventually } from "../support/wait.ts";
import worker from "../support/worker.ts";
import { appWith, down, reset } from "./archive/support.ts";

const statsOf = async (app) => (await app.api("GET", "/stats")).body;
const usedBy = async (app, use) => (await statsOf(app)).object_storage.find(({ what }) => what === use);
const refuseWrites = (message) =>
  intercept("d1", (query, proceed) =>
    reaches(query, "insert events") ? Promise.reject(new Error(message)) : proceed(),
  );

async function page(app, rest = "") {
  const origin = "https://authhooks.test";
  const open = (path, init) => worker.fetch(new Request(origin + path, init), env, { waitUntil() {} });
  const body = new URLSearchParams({ token: env.ADMIN_TOKEN });
  const { headers } = await open("/admin/login", { method: "POST", headers: { origin }, body });
  const cookie = headers.get("set-cookie").split(";")[0];
  return new TextDecoder().decode(
    await (await open(`/admin/apps/${app.id}${rest}`, { headers: { cookie } })).arrayBuffer(),
  );
}

test.for([
  ["a full database", "D1_ERROR: Exceeded maximum DB size", "spare_databases"],
  ["a full account", "D1_ERROR: Your account has exceeded D1's maximum account storage limit", "Cloudflare account"],
])("a replay that %s blocks says so, and holds up no live event of an ordered handler", async ([, message, cause]) => {
  const app = await appWith({}, { ordered: true });
  await app.archived(userCreated("ann"));
  const restore = refuseWrites(message);
  await app.settled((await app.publish(userCreated("bob"))).id);
  const { id } = (await app.api("POST", "/replays", { filter: { user_id: "ann" }, handler: "crm" })).body;
  const replay = async () => (await app.api("GET", `/replays/${id}`)).body;

  for (const name of ["bob", "ann"]) await app.settled((await app.publish(userCreated(name))).id);
  expect(await replay()).toMatchObject({ status: "running", waiting_on: expect.stringContaining(cause) });
  const blocked = { job: "replay", state: "blocked", since: expect.any(String), cause: expect.stringContaining(cause) };
  expect((await statsOf(app)).background).toContainEqual(blocked);
  expect(await page(app, "/replays")).toContain(cause);
  await evictDurableObject(app.stub());
  await app.stub().sweep();
  expect(logged("background_work_blocked", app.id)).toMatchObject([{ job: "replay" }]);

  restore();
  await runCron();
  await app.hurry(async () => (await replay()).status === "completed");
  expect(await replay()).toMatchObject({ waiting_on: null, scheduled: 1 });
  expect((await statsOf(app)).background).toEqual([]);
});

test("a failing job shows in the stats and on the overview, with its start and cause, through a restart", async () => {
  const app = await appWith();
  await app.archived(userCreated());
  const restore = intercept("d1", (query, proceed) => (reaches(query, "insert events") ? down() : proceed()));
  await app.settled((await app.publish()).id);
  await app.hurry(async () => (await statsOf(app)).background.length > 0);
  const { background } = await statsOf(app);
  expect(background).toMatchObject([{ state: "failing", cause: expect.stringContaining("D1 is down") }]);

  await evictDurableObject(app.stub());
  await app.stub().sweep();
  expect((await statsOf(app)).background).toEqual(background);
  expect(await page(app)).toMatch(/is failing.*D1 is down/);
  restore();
  await app.hurry(async () => (await statsOf(app)).background.length === 0);
});

describe("each use of the object's storage has a budget of its own", () => {
  const people = (first) =>
    Array.from({ length: 100 }, (_, index) =>
      userCreated(`u${first + index}`, { email: `${"x".repeat(60)}${first + index}@shop.example` }),
    );

  test("the address index is no backlog: it raises its own alert, and stops neither events nor replays", async () => {
    const app = await appWith({}, { max_concurrency: 24 });
    for (let first = 0; first < 1500; first += 100) await app.after(people(first));
    await app.hurry(async () => (await app.inObject("SELECT 1 FROM events LIMIT 1")).length === 0);
    const [index, backlog, total] = await Promise.all(
      ["address_index_bytes", "backlog_bytes", "object_bytes"].map((use) => usedBy(app, use)),
    );
    expect(index.used).toBeGreaterThan(1500 * 200);
    expect(backlog.used).toBeLessThanOrEqual(total.used - index.used);

    // The backlog's budget is half of this, and a replay may use half of that. Counted with the index, it has no room.
    setEnv({ OBJECT_LIMIT_BYTES: String(4 * (backlog.used + index.used / 2)) });
    await app.settled((await app.publish()).id);
    const { id } = (await app.api("POST", "/replays", { filter: { user_id: "u1" }, handler: "crm" })).body;
    await eventually(async () => (await app.api("GET", `/replays/${id}`)).body.status === "completed");

    setEnv({ OBJECT_LIMIT_BYTES: String(3 * index.used) });
    await app.stub().sweep();
    expect(logged("storage_low", app.id).map(({ what }) => what)).toContain("address_index_bytes");
    expect(await page(app, "/settings")).toContain("Index of email addresses");
  });

  test("restarts do not make the idempotency keys look smaller", async () => {
    const app = await appWith({}, { enabled: false });
    for (let call = 0; call < 200; call++) {
      await app.after(
        Array.from({ length: 20 }, () => userCreated()),
        { idempotency_key: `key-${call}` },
      );
      if (call % 10 === 9) await evictDurableObject(app.stub());
    }
    const [{ bytes }] = await app.inObject(
      "SELECT sum(length(key) + length(packed) + length(names)) AS bytes FROM calls",
    );
    expect((await usedBy(app, "idempotency_bytes")).used / bytes).toSatisfy((ratio) => ratio > 0.5);
  });
});

describe("an app that is deleted and made again", () => {
  test("inherits no decision, count or alert from calls just before", async () => {
    const gate = await receiver(deny("Closed"), { status: 500 });
    const document = { handlers: [{ id: "gate", url: gate.url, events: ["before_user_create"] }] };
    const old = await createApp(document);
    const madeAgain = Promise.withResolvers();
    const reports = [];
    intercept("call", ({ name }, proceed) => {
      if (name !== "recordBefore") return proceed();
      reports.push(madeAgain.promise.then(proceed));
      return reports.at(-1);
    });
    for (let call = 0; call < 7; call++) await old.before("before_user_create", { user: user(), identities: [] });
    await old.api("DELETE", "");
    const app = await createApp(document, old.id);
    await eventually(() => reports.length > 0);
    madeAgain.resolve();
    await Promise.all(reports);

    expect((await app.api("GET", "/decisions")).body.decisions).toEqual([]);
    expect(await statsOf(app)).toMatchObject({ before: { calls: 0 }, handlers: [{ health: "unused" }] });
    expect(logged("handler_unhealthy", app.id)).toEqual([]);
  });

  test("does not wait for the old handler's hanging requests", async () => {
    const old = await appWith({}, { max_concurrency: 6, timeout_seconds: 300 }, { hang: true });
    await old.after(Array.from({ length: 6 }, () => userCreated()));
    await old.hook.received(6);
    expect((await old.api("DELETE", "?force=true")).status).toBe(204);
    const hook = await receiver();
    const app = await createApp(
      { handlers: [{ id: "crm", url: hook.url, events: ["after_*"], max_concurrency: 6 }] },
      old.id,
    );
    await app.settled((await app.publish()).id);
    await old.hook.release();
  });
});

test.for([3600, null])(
  "an expired secret stays expired when secret_ttl_seconds becomes %s",
  async (secret_ttl_seconds) => {
    const app = await appWith({ secret_ttl_seconds: 60 });
    const { id } = await app.archived(reset());
    // The wipe is late, as it is while D1 refuses writes.
    const restore = intercept("d1", (query, proceed) => (reaches(query, "update events") ? down() : proceed()));
    await advance(61_000);
    const refused = { body: { error: { reason: "SecretsExpired" } } };
    expect(await app.api("POST", `/events/${id}/redeliver`)).toMatchObject(refused);

    await app.configure({ secret_ttl_seconds });
    expect(await app.api("POST", `/events/${id}/redeliver`)).toMatchObject(refused);
    const replay = (await app.api("POST", "/replays", { filter: {}, handler: "crm" })).body;
    await eventually(async () => (await app.api("GET", `/replays/${replay.id}`)).body.status === "completed");
    expect((await app.api("GET", `/replays/${replay.id}`)).body.scheduled).toBe(0);
    restore();
    await app.hurry(
      async () => (await env.DB.prepare("SELECT sealed FROM events WHERE id = ?").bind(id).first("sealed")) === null,
    );
    expect(await app.hook.count()).toBe(1);
  },
);
