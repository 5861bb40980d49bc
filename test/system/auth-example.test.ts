import { afterAll, beforeAll, expect, test } from "vitest";
import { createTestHarness } from "wrangler";
import { allow, deny, receiver } from "../support/receiver.ts";
import { eventually } from "../support/wait.ts";

process.env.WRANGLER_LOG = "error";

const AUTH = "authhooks-example-auth";
const secrets = { ADMIN_TOKEN: "token", ENCRYPTION_KEY: btoa("k".repeat(32)), ALLOW_LOOPBACK_HANDLERS: "true" };

/** With `stall`, the auth worker's `after()` hangs: before the service has the call, or once it has accepted it. */
function workers(stall) {
  const staller = {
    name: "staller",
    main: "test/support/stalling-webhooks.ts",
    compatibility_date: "2026-08-15",
    vars: { FORWARD: stall === "once accepted" },
    services: [{ binding: "WEBHOOKS", service: "authhooks", entrypoint: "Webhooks" }],
  };
  const bindingOverrides = stall ? { WEBHOOKS: "staller" } : {};
  const auth = { configPath: "examples/auth-worker/wrangler.toml", bindingOverrides };
  return { workers: [{ configPath: "wrangler.toml", secrets }, auth, { config: staller }] };
}

const harness = createTestHarness(workers());
const gate = await receiver(allow());
const crm = await receiver();

async function call(worker, method, path, token, body) {
  const init = { method, headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
  const response = await harness.getWorker(worker).fetch(path, init);
  const text = await response.text();
  return { status: response.status, ...(text && JSON.parse(text)) };
}

const admin = (method, path, body) => call("authhooks", method, `/v1/apps/demo${path}`, secrets.ADMIN_TOKEN, body);
const enter = (path, email, password = "hush-password") => call(AUTH, "POST", path, "", { email, password });
const runCron = () => harness.getWorker(AUTH).scheduled({ cron: "* * * * *", scheduledTime: new Date() });

async function rows(query) {
  const { DB } = await harness.getWorker(AUTH).getEnv();
  return (await DB.prepare(query).all()).results;
}

const outboxIsEmpty = async () => (await rows("SELECT id FROM authhooks_outbox")).length === 0;

/** Gives a function that lists the events accepted since. A marker shows that the list has caught up. */
async function watchEvents() {
  const mark = async () => {
    const marker = { type: "IdentityCreated", payload: { identity_id: "marker" } };
    return (await admin("POST", "/events", { events: [marker] })).events[0].seq;
  };
  const start = await mark();
  return async () => {
    const end = await mark();
    return eventually(async () => {
      const { events } = await admin("GET", `/events?after_seq=${start}`);
      return events.at(-1)?.seq === end && events.filter(({ type }) => type !== "IdentityCreated");
    });
  };
}

beforeAll(async () => {
  await harness.listen();
  for (const worker of ["authhooks", AUTH]) await harness.getWorker(worker).applyD1Migrations("DB");
  const handlers = [
    { id: "gate", url: gate.url, events: ["before_*"] },
    { id: "crm", url: crm.url, events: ["*"] },
  ];
  expect(await admin("PUT", "", { handlers })).toMatchObject({ status: 200 });
});

afterAll(() => harness.close());

test("sign-up, login and logout save mutations, and send their events without a password or token", async () => {
  const newEvents = await watchEvents();
  await gate.reply(allow({ metadata: { plan: "a" } }), allow(), allow({ metadata: { logins: 1 } }), allow());
  const signUp = await enter("/signup", "ada@example.com");
  expect(signUp).toMatchObject({ status: 201, user: { metadata: { plan: "a" } } });
  expect((await call(AUTH, "GET", "/me", signUp.token)).user).toEqual(signUp.user);
  expect((await enter("/login", "ada@example.com", "wrong-password")).status).toBe(401);
  const { token } = await enter("/login", "Ada@example.com");
  expect((await call(AUTH, "GET", "/me", token)).user.metadata).toEqual({ logins: 1 });
  expect((await call(AUTH, "POST", "/logout", token)).status).toBe(204);
  expect((await call(AUTH, "GET", "/me", token)).status).toBe(401);

  await eventually(outboxIsEmpty);
  const events = await newEvents();
  expect(events.map(({ type, payload }) => [type, payload.user.metadata])).toEqual([
    ...["after_user_create", "after_session_create", "user_sync"].map((type) => [type, { plan: "a" }]),
    ...["after_session_create", "user_sync", "after_session_delete", "user_sync"].map((type) => [type, { logins: 1 }]),
  ]);
  const sent = JSON.stringify([events, await gate.requests()]);
  const [{ password_hash }] = await rows("SELECT * FROM users");
  for (const secret of ["hush-password", token, password_hash]) expect(sent).not.toContain(secret);
  const stored = JSON.stringify(await rows("SELECT * FROM users, sessions"));
  for (const secret of ["hush-password", signUp.token]) expect(stored).not.toContain(secret);
});

test("a denied, malformed or rolled-back sign-up leaves nothing and sends nothing", async () => {
  await gate.reply(allow());
  await enter("/signup", "taken@example.com");
  await eventually(outboxIsEmpty);
  const newEvents = await watchEvents();
  const accounts = () => rows("SELECT id FROM users UNION SELECT id FROM sessions");
  const before = await accounts();

  expect((await enter("/signup", "taken@example.com")).status).toBe(409);
  expect((await enter("/signup", "no address")).status).toBe(400);
  await gate.reply(allow(), deny("No sessions today."));
  expect(await enter("/signup", "eve@example.com")).toMatchObject({
    status: 403,
    error: { reason: "WebHookDisallowed", info: { reasons: [{ reason: "No sessions today." }] } },
  });

  await runCron();
  expect([await accounts(), await outboxIsEmpty(), await newEvents()]).toEqual([before, true, []]);
});

test("only a denial stops a logout, and not a broken handler", async () => {
  await gate.reply(allow());
  const { token } = await enter("/signup", "leaving@example.com");
  await eventually(outboxIsEmpty);
  const newEvents = await watchEvents();
  await gate.reply(deny("Stay."), { status: 500 });
  expect((await call(AUTH, "POST", "/logout", token)).status).toBe(403);
  expect((await call(AUTH, "POST", "/logout", token)).status).toBe(204);
  expect((await call(AUTH, "GET", "/me", token)).status).toBe(401);
  await eventually(outboxIsEmpty);
  expect((await newEvents()).map(({ type }) => type)).toEqual(["after_session_delete", "user_sync"]);
});

test.each([
  ["before the call", 0],
  ["once accepted", 3],
])(
  "the worker is stopped after its commit, %s: the events arrive and are stored once",
  async (stall, accepted) => {
    await gate.reply(allow());
    await harness.update(workers(stall));
    const newEvents = await watchEvents();
    harness.clearLogs();
    const { user } = await enter("/signup", `stopped-${accepted}@example.com`);
    await eventually(() => harness.getLogs().some(({ message }) => message === "stalled"));

    // This ends the workerd process, with the relay in flight, and starts another on the same storage.
    await harness.update(workers());
    const left = await rows("SELECT * FROM authhooks_outbox");
    expect(left).toMatchObject([{ subject: user.id, failures: 0 }]);
    expect(await newEvents()).toHaveLength(accepted);

    await runCron();
    await runCron();
    const events = await newEvents();
    expect(events.map(({ type }) => type)).toEqual(["after_user_create", "after_session_create", "user_sync"]);
    expect(events[0].context.timestamp).toBe(JSON.parse(left[0].call).context.timestamp);
    expect(await outboxIsEmpty()).toBe(true);
    const hasArrived = async () => {
      const ids = (await crm.requests()).map(({ json }) => json.id);
      return events.every(({ id }) => ids.includes(id));
    };
    await eventually(hasArrived, "the deliveries", 150_000);
  },
  240_000,
);
