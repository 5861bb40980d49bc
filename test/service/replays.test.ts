import { expect, test } from "vitest";
import { continueAfter, pastEvent, writePast } from "../support/archive.ts";
import { isBackgroundRead, watchObjectAt } from "../support/fault-points.ts";
import { logged } from "../support/logs.ts";
import { intercept } from "../support/platform/intercept.ts";
import { receiver } from "../support/receiver.ts";
import { createApp, FAST_RETRY, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const retry = { ...FAST_RETRY, give_up_after_seconds: 0.2, scope: "failed" };
const usersOf = (requests) => requests.map(({ json }) => json.payload.user?.id ?? json.type).sort();

async function start(app, body) {
  const started = await app.api("POST", "/replays", body);
  expect(started.status, started.text).toBe(202);
  return started.body;
}

const read = async (app, { id }) => (await app.api("GET", `/replays/${id}`)).body;

async function finish(app, replay) {
  await eventually(async () => (await read(app, replay)).status === "completed");
  return read(app, replay);
}

const replay = async (app, body) => finish(app, await start(app, body));
const drained = (app) => eventually(async () => (await app.api("GET", "/stats")).body.backlog.open_deliveries === 0);

/** Two events that `audit` has accepted and on which `crm` has given up. */
async function afterOutage() {
  const [crm, audit] = [await receiver({ status: 500 }), await receiver()];
  const handlers = Object.entries({ crm, audit }).map(([id, { url }]) => ({ id, url, events: ["after_*"] }));
  const app = await createApp({ handlers, retry });
  const { events } = await app.after([userCreated("ann"), userCreated("bob")]);
  await drained(app);
  await crm.reply({});
  return { app, crm, audit, events, failures: await crm.count() };
}

/** 300 failed events, and a gate at which the replay's second step waits. */
async function heldReplay() {
  const hook = await receiver();
  const app = await createApp({ handlers: [{ id: "crm", url: hook.url, events: ["after_*"], enabled: false }] });
  const past = Array.from({ length: 300 }, (_, index) => pastEvent(index + 1, { deliveries: { crm: "failed" } }));
  await writePast(app, past);
  await continueAfter(app, 300);
  const gate = { reached: false, open: false };
  const takenBack = watchObjectAt("insert events");
  intercept("d1", async (query, proceed) => {
    if (isBackgroundRead(query) && takenBack.rows(app) > 0) {
      gate.reached = true;
      await eventually(() => gate.open);
    }
    return proceed();
  });
  const started = await start(app, { filter: {} });
  await eventually(() => gate.reached);
  const { scheduled } = await read(app, started);
  expect(scheduled, "the events of one step").toSatisfy((count) => count > 0 && count <= 100);
  return { app, gate, started, scheduled };
}

test("a replay goes to the recipients that have not accepted the event, with the same bytes", async () => {
  const { app, crm, audit, events, failures } = await afterOutage();
  const started = await start(app, { filter: { status: "failed" } });
  expect(started).toMatchObject({ status: "running", scheduled: 0, skipped: 0, progress: 0, handler: null });
  expect(await finish(app, started)).toMatchObject({ scheduled: 2, skipped: 0, progress: 1 });
  await drained(app);

  const requests = await crm.requests();
  expect(usersOf(requests.slice(failures))).toEqual(["ann", "bob"]);
  expect(new Set(requests.map(({ body }) => body)).size).toBe(2);
  expect(await audit.count()).toBe(2);
  const attempts = (await app.settled(events[0].id)).attempts.filter(({ handler }) => handler === "crm");
  expect(attempts.map(({ number }) => number)).toEqual(attempts.map((_, index) => index + 1));
  expect(attempts.at(-1)).toMatchObject({ trigger: "replay", status_code: 200 });
  expect(await app.list("status=failed")).toEqual([]);
  expect(logged("replay_completed", app.id)).toMatchObject([{ replay_id: started.id, scheduled: 2, skipped: 0 }]);
  expect(await replay(app, { filter: {} })).toMatchObject({ scheduled: 0, skipped: 2 });
});

test("a replay takes the list's filters", async () => {
  const { app, crm, events, failures } = await afterOutage();
  for (const filter of [{ type: "user_sync" }, { until: "2020-01-01" }, { since: 4e9 }, { after_seq: events[1].seq }]) {
    expect(await replay(app, { filter })).toMatchObject({ scheduled: 0, skipped: 0, filter });
  }
  await replay(app, { filter: { user_id: "bob", handler: "crm", status: "failed" } });
  await drained(app);
  expect(usersOf((await crm.requests()).slice(failures))).toEqual(["bob"]);
});

test("a replayed delivery has a fresh schedule, and can fail for good again", async () => {
  const { app, crm, events } = await afterOutage();
  await crm.reply({ status: 500 });
  await replay(app, { filter: { user_id: "ann" } });
  const { attempts } = await app.settled(events[0].id, "failed");
  expect(attempts.filter(({ trigger }) => trigger === "replay").length).toBeGreaterThan(1);
  const lines = logged("webhook_permanently_failed", app.id);
  expect(lines.filter(({ event_id }) => event_id === events[0].id)).toHaveLength(2);
});

test("with a handler, it is sent even what it has accepted, and nobody else is sent anything", async () => {
  const { app, crm, audit, failures } = await afterOutage();
  expect(await replay(app, { filter: {}, handler: "audit" })).toMatchObject({ scheduled: 2, handler: "audit" });
  await drained(app);
  expect([usersOf(await audit.requests()), await crm.count()]).toEqual([["ann", "ann", "bob", "bob"], failures]);
});

test("a new handler gets the past of the types it subscribes to, and a wildcard gets no token", async () => {
  const [old, mailer, analytics] = [await receiver(), await receiver(), await receiver()];
  const app = await createApp({
    handlers: [{ id: "old", url: old.url, events: ["after_*", "PasswordResetRequested"] }],
  });
  await app.after([
    userCreated("ann"),
    { type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "the-token" } },
  ]);
  await app.api("PUT", "/handlers/analytics", { url: analytics.url, events: ["*"] });
  await app.api("PUT", "/handlers/mailer", { url: mailer.url, events: ["PasswordResetRequested"] });

  for (const handler of ["analytics", "mailer"]) {
    expect(await replay(app, { filter: {}, handler })).toMatchObject({ scheduled: 1, skipped: 1 });
  }
  await drained(app);
  expect(usersOf(await analytics.requests())).toEqual(["ann"]);
  expect(await mailer.requests()).toMatchObject([{ json: { payload: { reset_token: "the-token" } } }]);
  expect(await app.list("handler=analytics&status=delivered")).toHaveLength(1);
});

test("a recipient that was unsubscribed or recreated since is skipped", async () => {
  const { app, crm } = await afterOutage();
  await app.api("PATCH", "/handlers/crm", { events: ["user_sync"] });
  expect(await replay(app, { filter: { status: "failed" } })).toMatchObject({ scheduled: 0, skipped: 2 });

  await app.api("DELETE", "/handlers/crm");
  await app.api("PUT", "/handlers/crm", { url: crm.url, events: ["after_*"] });
  expect(await replay(app, { filter: { status: "failed" } })).toMatchObject({ scheduled: 0, skipped: 2 });
  expect(await replay(app, { filter: { status: "failed" }, handler: "crm" })).toMatchObject({ scheduled: 2 });
  await drained(app);
  expect(await app.list("status=delivered")).toHaveLength(2);
});

test("two replays at once open each delivery once, and a paused handler gets them when it is enabled", async () => {
  const { app, crm, failures } = await afterOutage();
  await app.api("PATCH", "/handlers/crm", { enabled: false });
  const both = await Promise.all([replay(app, { filter: {} }), replay(app, { filter: {} })]);
  expect(both.map(({ scheduled }) => scheduled).sort()).toEqual([0, 2]);
  expect(await app.list("handler=crm&status=paused")).toHaveLength(2);

  await app.api("PATCH", "/handlers/crm", { enabled: true });
  await drained(app);
  expect(await crm.count()).toBe(failures + 2);
});

test("a replay shows its progress, and leaves out events accepted after its start", async () => {
  const { app, gate, started, scheduled } = await heldReplay();
  expect(await read(app, started)).toMatchObject({ status: "running", progress: Number((scheduled / 300).toFixed(3)) });
  await app.publish();
  gate.open = true;
  expect(await finish(app, started)).toMatchObject({ scheduled: 300, skipped: 0 });
});

test("a cancelled replay opens no more, and what it opened stays open", async () => {
  const { app, gate, started, scheduled } = await heldReplay();
  expect((await app.api("DELETE", `/replays/${started.id}`)).status).toBe(204);
  gate.open = true;
  const later = await replay(app, { filter: { after_seq: 299 } });

  expect((await app.api("GET", "/replays")).body.replays).toMatchObject([
    { id: later.id, status: "completed", scheduled: 1 },
    { id: started.id, status: "cancelled", scheduled },
  ]);
  expect((await app.api("GET", "/stats")).body.backlog.open_deliveries).toBe(scheduled + 1);
  await app.api("DELETE", `/replays/${later.id}`);
  expect((await read(app, later)).status).toBe("completed");
});

test("a replay waits out a failing D1", async () => {
  const { app } = await afterOutage();
  const mend = intercept("d1", () => Promise.reject(new Error("D1 is down")));
  const started = await start(app, { filter: { status: "failed" } });
  await eventually(() => logged("background_work_failed", app.id).length > 0);
  mend();
  expect(await finish(app, started)).toMatchObject({ scheduled: 2 });
});

test("mistakes are refused by name, and start nothing", async () => {
  const app = await createApp({});
  for (const [body, status, named] of [
    [{}, 400, "filter"],
    [{ filter: { statsu: "failed" } }, 400, "filter.statsu"],
    [{ filter: { since: "last week" } }, 400, "filter.since"],
    [{ filter: { status: "paused" } }, 400, "filter.status"],
    [{ filter: {}, handler: "nobody" }, 404, "nobody"],
  ]) {
    const answer = await app.api("POST", "/replays", body);
    expect([answer.status, answer.body.error.message]).toEqual([status, expect.stringContaining(named)]);
  }
  expect((await app.api("GET", "/replays")).body).toEqual({ replays: [] });
  expect((await app.api("GET", "/replays/unknown")).body.error.reason).toBe("ReplayNotFound");
  expect(await replay(app, { filter: {} })).toMatchObject({ scheduled: 0, progress: 1 });
});
