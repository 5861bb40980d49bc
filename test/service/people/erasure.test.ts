import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { continueAfter, firstKeyOf, pastEvent, writePast } from "../../support/archive.ts";
import { expectRefusal } from "../../support/expectations.ts";
import { isAt } from "../../support/fault-points.ts";
import { logged, logText } from "../../support/logs.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { deny, receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import {
  allStored,
  decisionsOf,
  erase,
  erased,
  inObject,
  listed,
  person,
  readUser,
  requestErasure,
  resetMail,
  signUp,
  trySignUp,
} from "./support.ts";

const DAY_MS = 86_400_000;

/** Everything about the person holds `mark`, which nothing else does. */
async function stage(...replies) {
  const [hook, gate] = await Promise.all([receiver(...replies), receiver(deny("Closed"))]);
  const app = await createApp({
    event_types: ["note"],
    retry: FAST_RETRY,
    handlers: [
      { id: "crm", url: hook.url, events: ["after_*", "note", "PasswordResetRequested"], ordered: true },
      { id: "gate", url: gate.url, events: ["before_user_create"] },
    ],
  });
  const mark = `kim${crypto.randomUUID().slice(0, 8)}`;
  return { app, hook, gate, mark, id: `id-${mark}`, email: `${mark}@shop.example` };
}

const note = (payload) => ({ type: "note", payload });
const pause = (app, enabled = false) => app.api("PATCH", "/handlers/crm", { enabled });
const waiting = (app) => eventually(async () => (await inObject(app, "SELECT 1 FROM erasure_waits")).length > 0);

describe("an erasure", () => {
  it("leaves nothing of the person in either store, and everyone else as they were", async () => {
    const location = (mark) => ({ location: `https://shop.example/${mark}` });
    const { app, hook, gate, mark, id, email } = await stage();
    const answers = [{ status: 302, headers: location(mark) }, { status: 500, echo: true }, { body: mark }];
    await hook.reply(...answers, { echo: true });
    await gate.reply(deny(`${email} is blocked`));
    const context = { user_id: id, ip_address: mark, request_id: mark, req: { body: { email } } };
    const theirs = [await app.publish(signUp(id, email.toUpperCase()), { context })];
    await app.settled(theirs[0].id);
    theirs.push(await app.publish(resetMail(`identity-of-${id}`)));
    theirs.push(await app.publish(note({ email })));
    theirs.push(await app.publish({ ...note({ title: mark }), ordering_key: mark }, { context }));
    const other = await app.publish(signUp("lee", "lee@shop.example"));
    for (const event of [...theirs, other]) await app.settled(event.id);
    await trySignUp(app, id, undefined, context);
    await trySignUp(app, `first-try-${mark}`, email);
    await listed(app, 2);
    await gate.reply(deny("Closed"));
    await trySignUp(app, "lee", "lee@shop.example", { user_id: id, ip_address: mark });
    await listed(app, 3);
    for (const filter of [{ user_id: id }, { person: id }, { email }]) await app.api("POST", "/replays", { filter });
    const otherBefore = await app.event(other.id);
    expect(await readUser(app, id)).toEqual({ events: 4, decisions: 3, erasure: null });

    await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
    expect(await readUser(app, id)).toEqual({ events: 0, decisions: 0, erasure: "completed" });
    expect(await app.list(`email=${email}`)).toEqual([]);
    for (const event of theirs) {
      const shown = await app.event(event.id);
      expect(shown).toMatchObject({
        ...event,
        erased: true,
        status: "delivered",
        deliveries: [{ status: "delivered" }],
      });
      expect(shown.payload).toEqual({});
    }
    const { attempts } = await app.event(theirs[0].id);
    expect(attempts.map(({ status_code }) => status_code)).toEqual([302, 500, 200]);
    const sealed = `SELECT count(*) AS count FROM events WHERE sealed IS NOT NULL AND key - ${await firstKeyOf(app)} BETWEEN 0 AND 1e9`;
    expect(await env.DB.prepare(sealed).first("count")).toBe(0);
    expect(await app.event(other.id)).toEqual(otherBefore);
    expect(await decisionsOf(app)).toMatchObject([{ user_id: "lee", ip_address: null }]);
    expect(logged("erasure_completed", app.id)).toMatchObject([{ events: 4, decisions: 2 }]);
    expect(logText()).not.toContain(id);

    expectRefusal(await app.api("POST", `/events/${theirs[0].id}/redeliver`), 409, "EventErased");
    const replay = (await app.api("POST", "/replays", { filter: {}, handler: "crm" })).body;
    await eventually(async () => (await app.api("GET", `/replays/${replay.id}`)).body.status === "completed");
    expect((await app.api("GET", `/replays/${replay.id}`)).body.scheduled).toBe(1);
  });

  it("takes only their part of the context from what they did to someone else", async () => {
    const { app, hook, mark, id, email } = await stage({ echo: true });
    await app.publish(signUp(id, email));
    const context = {
      ...{ timestamp: 5, request_id: "req-1", tenant: "shop", user_id: id, identity_id: `identity-of-${id}` },
      ...{ ip_address: mark, user: { name: mark }, audit: { by: email }, req: { path: "/admin", body: { mark } } },
    };
    const events = [signUp("lee", "lee@shop.example"), resetMail("identity-of-lee")];
    const [created, mail] = (await app.after(events, { context })).events;
    await app.settled(mail.id);

    await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
    const left = { timestamp: 5, request_id: "req-1", tenant: "shop", user_id: null, identity_id: null };
    const shown = await app.event(created.id);
    expect([shown.payload, shown.context, shown.erased]).toEqual([
      events[0].payload,
      { ...left, req: { path: "/admin" } },
      undefined,
    ]);
    expect(await app.list("email=lee@shop.example")).toHaveLength(2);
    await app.api("PATCH", "/handlers/crm", { format: "skygear-next" });
    await app.api("POST", `/events/${mail.id}/redeliver`);
    const again = (await hook.received(4))[3];
    expect(again.json.data.reset_token).toBe("token");
    expect(again.body).not.toContain(mark);
  });

  it("lets an open delivery go out first, and goes on after a restart", async () => {
    const { app, hook, mark, id, email } = await stage();
    const done = await app.publish(signUp(id, email));
    await app.settled(done.id);
    await pause(app);
    const open = await app.publish({ type: "after_user_delete", payload: { user: person(id, email) } });
    await requestErasure(app, id);
    await waiting(app);
    await app.settled(done.id, (event) => event.erased);
    expect(await readUser(app, id)).toEqual({ events: 1, decisions: 0, erasure: "running" });

    await evictDurableObject(app.stub());
    await pause(app, true);
    await erased(app, id);
    expect((await hook.requests())[1].json.payload.user.email).toBe(email);
    expect(await app.event(open.id)).toMatchObject({ erased: true, status: "delivered" });
    expect(await allStored(app)).not.toContain(mark);
  });

  it("cancels their open deliveries after give_up_after_seconds, but not someone else's", async () => {
    const { app, hook, mark, id, email } = await stage();
    await pause(app);
    const theirs = await app.publish(signUp(id, email));
    const others = await app.publish(resetMail("identity-of-lee"), { context: { user_id: id, ip_address: mark } });
    await advance(DAY_MS);
    await requestErasure(app, id);
    await waiting(app);
    await advance(2.5 * DAY_MS, app);
    await requestErasure(app, id);
    expect(await app.event(theirs.id)).toMatchObject({ status: "pending" });

    await advance(0.5 * DAY_MS, app);
    await erased(app, id);
    expect(await app.event(theirs.id)).toMatchObject({ erased: true, status: "cancelled" });
    expect(await allStored(app)).not.toContain(mark);
    await pause(app, true);
    await app.settled(others.id);
    expect(await hook.requests()).toMatchObject([{ json: { id: others.id, payload: { reset_token: "token" } } }]);
    expect(await app.list("person=identity-of-lee")).toHaveLength(1);
  });

  it("waits for a request in flight, whose answer it erases too", async () => {
    const { app, hook, mark, id, email } = await stage({ hang: true, echo: true });
    const event = await app.publish(signUp(id, email));
    await hook.received();
    await app.api("POST", `/events/${event.id}/cancel`);
    await requestErasure(app, id);
    await waiting(app);
    await hook.release();
    await erased(app, id);
    expect((await app.event(event.id)).attempts).toMatchObject([{ status_code: 200, response_body: null }]);
    expect(await allStored(app)).not.toContain(mark);
  });

  it("drops a decision that was still on its way, and keeps what comes after", async () => {
    const { app, mark, id, email } = await stage();
    let [mayArrive, arrived] = [false, false];
    const stop = intercept("call", async ({ name }, proceed) => {
      if (name !== "recordBefore") return proceed();
      await eventually(() => mayArrive);
      const reply = await proceed();
      arrived = true;
      return reply;
    });
    await trySignUp(app, id, email);
    await erase(app, id);
    mayArrive = true;
    await eventually(() => arrived);
    stop();
    expect(await decisionsOf(app)).toEqual([]);
    expect(await allStored(app)).not.toContain(mark);

    await trySignUp(app, id, email);
    await app.publish(signUp(id, email));
    await listed(app, 1);
    expect(await readUser(app, id)).toEqual({ events: 1, decisions: 1, erasure: "completed" });
    await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
  });

  it("takes the address of someone who never became a user", async () => {
    const { app, mark, email } = await stage();
    for (const id of ["try-1", "try-2"]) await trySignUp(app, id, email);
    await trySignUp(app, "lee", "lee@shop.example");
    await listed(app, 3);
    expect((await app.api("GET", `/users?email=${email.toUpperCase()}`)).body.users).toEqual([{ user_id: email }]);
    await erase(app, email);
    expect(await decisionsOf(app)).toMatchObject([{ user_id: "lee" }]);
    expect(await allStored(app)).not.toContain(mark);
  });

  it("spares a user who shares the address", async () => {
    const { app, id, email } = await stage();
    const [, kept] = (await app.after([signUp(id, email), signUp("lee", email)])).events;
    for (const user of ["try-1", id, "lee"]) await trySignUp(app, user, email);
    await listed(app, 3);
    await erase(app, id);
    expect(await decisionsOf(app)).toMatchObject([{ user_id: "lee" }]);
    expect((await app.event(kept.id)).payload.user.email).toBe(email);
  });

  it("reaches events from before there was an index, over many steps", async () => {
    const { app, mark, id, email } = await stage();
    const past = (seq, user, payload) =>
      pastEvent(seq, { user, payload: JSON.stringify(payload), deliveries: { crm: "delivered" }, flags: 0 });
    const events = Array.from({ length: 700 }, (_, index) =>
      index % 3 === 0
        ? past(index + 1, id, signUp(id, email).payload)
        : past(index + 1, "lee", { user: { id: "lee" } }),
    );
    events.push(past(701, null, { identity_id: `identity-of-${id}` }), past(702, null, { identity_id: "other" }));
    await writePast(app, events);
    await continueAfter(app, 702);
    await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
    expect((await app.list("limit=1000")).filter((event) => event.erased)).toHaveLength(235);
  });

  it("covers every database, and outlasts a failure after any write", async () => {
    const { app, mark, id, email } = await stage({ echo: true });
    for (const database of ["DB", "DB_SECOND", "DB_THIRD"]) {
      await app.api("PUT", "", { ...(await app.api("GET", "")).body, database });
      await app.settled((await app.publish(database === "DB" ? signUp(id, email) : resetMail(id))).id);
      await app.list();
    }
    await trySignUp(app, id, email);
    await listed(app, 1);
    expect((await app.api("GET", "/stats")).body.storage).toHaveLength(3);

    const failed = new Set();
    intercept("d1", async ({ statements: [{ sql, values }] }, proceed) => {
      const result = await proceed();
      if (!isAt({ sql }, "* *") || failed.has(sql + values)) return result;
      failed.add(sql + values);
      throw new Error("injected");
    });
    await requestErasure(app, id);
    await eventually(async () => {
      await advance(20_000, app);
      return (await readUser(app, id)).erasure === "completed";
    });
    expect(failed.size).toBeGreaterThanOrEqual(9);
    expect(await allStored(app)).not.toContain(mark);
  });

  it("needs the scope manage, and takes any id", async () => {
    const { app } = await stage();
    const token = (await app.api("POST", "/keys", { scopes: ["read"] })).body.key;
    expectRefusal(await app.api("DELETE", "/users/u1", undefined, { token }), 403, "AccessDenied");
    expect((await app.api("GET", "/users/u1", undefined, { token })).body.erasure).toBeNull();
    for (const id of [42, "auth0|a/b c%2F'\"é"]) {
      const event = await app.publish(signUp(id, undefined));
      await erase(app, String(id));
      expect((await app.event(event.id)).erased).toBe(true);
    }
  });
});
