/** `completed` means that nothing of the person is left, and that nothing of anyone else is gone. */
import { describe, expect, it } from "vitest";
import { continueAfter, pastEvent, runCron, writePast } from "../../support/archive.ts";
import { expectRefusal } from "../../support/expectations.ts";
import { reaches } from "../../support/fault-points.ts";
import { logged } from "../../support/logs.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { allow, deny, receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY } from "../../support/service.ts";
import { setEnv } from "../../support/variables.ts";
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

const AFTER_TYPES = ["after_*", "note", "PasswordResetRequested", "OneTimeCodeRequested"];

/** Everything about the person holds `mark`, which nothing else does. */
async function stage({ onlyBefore = false } = {}) {
  const [hook, gate] = await Promise.all([receiver({ echo: true }), receiver(deny("Closed"))]);
  const app = await createApp({
    event_types: ["note"],
    retry: FAST_RETRY,
    handlers: [
      { id: "gate", url: gate.url, events: ["before_*"] },
      ...(onlyBefore ? [] : [{ id: "crm", url: hook.url, events: AFTER_TYPES }]),
    ],
  });
  const mark = `kim${crypto.randomUUID().slice(0, 8)}`;
  return { app, hook, gate, mark, id: `id-${mark}`, email: `${mark}@shop.example` };
}

const enable = (app, enabled) => app.api("PATCH", "/handlers/crm", { enabled });
const note = (payload) => ({ type: "note", payload });
const code = (fields) => ({ type: "OneTimeCodeRequested", payload: { one_time_code: "123456", ...fields } });
const waiting = (app) => eventually(async () => (await inObject(app, "SELECT 1 FROM erasure_waits")).length > 0);
const randomNumber = () => `4930${crypto.getRandomValues(new Uint32Array(1))[0]}`;

function tryLogin(app, id, email) {
  return app.before("before_session_create", { reason: "login", user: person(id, email), identity: { id: `i-${id}` } });
}

/** Holds back the Worker's reports of `before()` calls, until the function that it gives is called. */
function holdReports() {
  let [mayArrive, arrived] = [false, false];
  const stop = intercept("call", async ({ name }, proceed) => {
    if (name !== "recordBefore") return proceed();
    await eventually(() => mayArrive);
    const reply = await proceed();
    arrived = true;
    return reply;
  });
  return async () => {
    mayArrive = true;
    await eventually(() => arrived);
    stop();
  };
}

/** Holds the erasure at its first write of events to D1, until the returned function is called. */
async function startErasureAndHoldIt(app, id) {
  await eventually(async () => (await app.list()) && (await inObject(app, "SELECT 1 FROM events")).length === 0);
  let [isWriting, mayWrite] = [false, false];
  intercept("d1", async (query, proceed) => {
    if (reaches(query, "update attempts")) isWriting = true;
    if (isWriting) await eventually(() => mayWrite);
    return proceed();
  });
  await requestErasure(app, id);
  await eventually(() => isWriting);
  return () => {
    mayWrite = true;
  };
}

describe("a second request", () => {
  it("covers an event that came while the first waited for an open delivery", async () => {
    const { app, mark, id, email } = await stage();
    await enable(app, false);
    const first = await app.publish(signUp(id, email));
    await requestErasure(app, id);
    await waiting(app);
    const between = await app.publish(note({ user: person(id, email) }));
    await requestErasure(app, id);
    await app.api("POST", `/events/${first.id}/cancel`);
    await app.settled(first.id, (event) => event.erased);
    expect((await readUser(app, id)).erasure).toBe("running");

    await enable(app, true);
    await erased(app, id);
    expect(await app.event(between.id)).toMatchObject({ erased: true, status: "delivered" });
    expect(await allStored(app)).not.toContain(mark);
  });

  it("is not lost when it comes in the middle of the first one's last step", async () => {
    const { app, mark, id, email } = await stage();
    await app.settled((await app.publish(signUp(id, email))).id);
    const goOn = await startErasureAndHoldIt(app, id);
    await app.publish(note({ user: person(id, email) }));
    await requestErasure(app, id);
    goOn();
    await erased(app, id);
    expect(await allStored(app)).not.toContain(mark);
  });
});

it("an erasure goes back for the events of an identity that it learns of on its way", async () => {
  const { app, id, email } = await stage();
  const early = await app.publish(note({ identity_id: "linked-later" }));
  const { events } = await app.after(Array.from({ length: 60 }, () => signUp(id, email)));
  await app.settled(events.at(-1).id);
  const goOn = await startErasureAndHoldIt(app, id);
  await app.publish(signUp(id, email, "linked-later"));
  // This call waits for the archive's lock, so the new event is indexed before the erasure's next step.
  await app.stub().call("findUsers", [email]);
  goOn();
  await erased(app, id);
  expect(await app.event(early.id)).toMatchObject({ erased: true });
});

describe("a refusal under a draft id", () => {
  it("is dropped if it arrives after the erasure, and the address is forgotten within hours", async () => {
    const { app, mark, id, email } = await stage();
    await app.settled((await app.publish(signUp(id, email))).id);
    const letArrive = holdReports();
    await Promise.all([trySignUp(app, "draft", email), trySignUp(app, "lee", "lee@shop.example")]);
    await erase(app, id);
    await letArrive();
    expect(await allStored(app)).not.toContain(mark);
    expect(await listed(app, 1)).toMatchObject([{ user_id: "lee" }]);

    await trySignUp(app, "later", email);
    await listed(app, 2);
    await advance(2 * 3_600_000);
    await runCron();
    await eventually(async () => (await inObject(app, "SELECT 1 FROM erasures")).length === 1);
  });

  it("goes with the user in an app that has only BEFORE handlers, and another user's login stays", async () => {
    const { app, mark, id, email } = await stage({ onlyBefore: true });
    await Promise.all([
      trySignUp(app, `draft-${mark}`, email.toUpperCase()),
      tryLogin(app, id, email),
      tryLogin(app, "lee", email),
    ]);
    await listed(app, 3);
    expect(await readUser(app, id)).toMatchObject({ decisions: 2 });
    await erase(app, id);
    expect(await decisionsOf(app)).toMatchObject([{ user_id: "lee" }]);
    await erase(app, "lee");
    expect(await allStored(app)).not.toContain(mark);
  });

  it("goes with a user of whom only an allowed sign-up was seen", async () => {
    const { app, gate, mark, id, email } = await stage({ onlyBefore: true });
    await gate.reply(deny("Closed"), allow());
    await trySignUp(app, "draft", email);
    await trySignUp(app, id, email);
    await eventually(async () => (await readUser(app, id)).decisions === 1);
    await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
  });

  it("is filed under its address alone if the id is the plugin's placeholder", async () => {
    const { app, mark, email } = await stage({ onlyBefore: true });
    await Promise.all([email, "lee@shop.example"].map((address) => trySignUp(app, "pending", address)));
    expect((await listed(app, 2)).map(({ user_id }) => user_id)).toEqual([null, null]);
    expect(await readUser(app, "pending")).toMatchObject({ decisions: 0 });
    await erase(app, email);
    expect(await decisionsOf(app)).toMatchObject([{ email: "lee@shop.example" }]);
    expect(await allStored(app)).not.toContain(mark);
  });

  it("gives no claim on the events of the user whose address was typed in", async () => {
    const { app, id, email } = await stage();
    const { events } = await app.after([signUp(id, email), code({ email }), code({ email, identity_id: email })]);
    await Promise.all([trySignUp(app, "draft", email), tryLogin(app, id, email)]);
    await listed(app, 2);
    await erase(app, "draft");
    expect(await readUser(app, id)).toEqual({ events: events.length, decisions: 1, erasure: null });
  });
});

describe("a phone number", () => {
  it.each([
    ["user.phone_number", (number) => ({ user: { phone_number: number } })],
    ["Authgear's attributes", (number) => ({ user: { standard_attributes: { phone_number: number } } })],
    ["an identity's claims", (number) => ({ identity: { id: "i", claims: { phone_number: number } } })],
    ["an identity's login_id", (number) => ({ identity: { id: "i", login_id: number } })],
  ])("in %s leads to the codes from before the sign-up", async (_, placed) => {
    const { app, id } = await stage();
    const digits = randomNumber();
    const phone_number = `+${digits}`;
    const payload = placed(`+${digits.slice(0, 2)} (${digits.slice(2, 4)}) ${digits.slice(4)}`);
    const { events } = await app.after([
      code({ phone_number: `+${randomNumber()}` }),
      code({ phone_number }),
      code({ phone_number, identity_id: phone_number }),
      { type: "after_login_failure", payload: { reason: "invalid_code", method: "otp", login_id: phone_number } },
      note({ ...payload, user: { id, ...payload.user } }),
    ]);
    expect((await app.list("details=true")).map(({ email }) => email)).toEqual(events.map(() => null));
    await erase(app, id);
    expect(await allStored(app)).not.toContain(digits.slice(4));
    expect((await app.event(events[0].id)).erased).toBeUndefined();
  });

  it("is found in events that release 0.2.0 indexed without it", async () => {
    const { app, id } = await stage();
    const phone_number = `+${randomNumber()}`;
    const past = (seq, user, payload) =>
      pastEvent(seq, { user, payload: JSON.stringify(payload), deliveries: { crm: "delivered" }, flags: 0 });
    await writePast(app, [past(1, null, { phone_number }), past(2, id, { user: { id, phone_number } })]);
    await continueAfter(app, 2);
    await inObject(app, "INSERT INTO records VALUES ('unindexed', 'last', '0')");
    await erase(app, id);
    expect(await allStored(app)).not.toContain(phone_number);
  });

  it("is the id of someone who never became a user", async () => {
    const { app } = await stage();
    const phone_number = `+${randomNumber()}`;
    await app.after([code({ phone_number }), code({ phone_number, identity_id: phone_number })]);
    await erase(app, phone_number);
    expect(await allStored(app)).not.toContain(phone_number);
  });
});

describe("an id that is not the user's own", () => {
  it("is refused, with the user's id", async () => {
    const { app, id, email } = await stage();
    const event = await app.publish(
      note({ user: { id, email, phone_number: "+4930123456" }, identity: { id: "i-7" } }),
    );
    for (const given of [email, email.toUpperCase(), `Kim <${email}>`, "+49 30 123456", "i-7"]) {
      const answer = await app.api("DELETE", `/users/${encodeURIComponent(given)}`);
      expectRefusal(answer, 400, "InvalidInput", id);
      expect(answer.body.error.info.user_ids).toEqual([id]);
      expect((await readUser(app, given)).erasure).toBeNull();
    }
    expect((await app.event(event.id)).erased).toBeUndefined();
  });

  it("ends as refused if the index was behind at the request", async () => {
    const { app, id, email } = await stage();
    const payload = JSON.stringify(signUp(id, email).payload);
    await writePast(app, [pastEvent(1, { user: id, payload, deliveries: { crm: "delivered" }, flags: 0 })]);
    await continueAfter(app, 1);
    await requestErasure(app, email);
    await eventually(async () => (await readUser(app, email)).erasure === "refused");
    expect(await readUser(app, id)).toMatchObject({ events: 1 });
  });

  it("is taken where users have their address as their id", async () => {
    const { app, mark, email } = await stage();
    await app.publish(signUp(email, email));
    await erase(app, email);
    expect(await allStored(app)).not.toContain(mark);
  });
});

describe("what a person did to a thing", () => {
  it("keeps its payload and its decision, and loses the person", async () => {
    const { app, mark, id, email } = await stage();
    await app.publish(signUp(id, email));
    const update = { type: "after_organization_update", payload: { organization: { id: "o1", name: "Shop" } } };
    const key = { type: "after_api_key_create", payload: { api_key: { id: "k1" } } };
    const sent = [
      [update, { user_id: id, ip_address: mark }],
      [update, { identity_id: `identity-of-${id}` }],
      [key, { user_id: id }],
    ];
    const events = await Promise.all(sent.map(([event, context]) => app.publish(event, { context })));
    await app.before("before_organization_update", update.payload, { user_id: id, ip_address: mark });
    await listed(app, 1);

    await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
    for (const [index, { id: eventId }] of events.entries()) {
      const { payload, erased: isErased } = await app.event(eventId);
      expect([payload, isErased]).toEqual([sent[index][0].payload, undefined]);
    }
    expect(await decisionsOf(app)).toMatchObject([{ type: "before_organization_update", user_id: null }]);
  });
});

describe("while no database has room", () => {
  it("an erasure reaches D1, and the events and decisions that wait in the object", async () => {
    const { app, hook, mark, id, email } = await stage();
    const archived = await app.publish(resetMail(`identity-of-${id}`, { note: mark }));
    await app.settled(archived.id);
    await app.list();
    setEnv({ DATABASE_LIMIT_BYTES: 1000 });

    await hook.reply({ status: 302, headers: { location: `https://shop.example/${mark}` } }, { echo: true });
    const theirs = await app.publish({ ...signUp(id, email), ordering_key: mark });
    await app.settled(theirs.id);
    const fillers = Array.from({ length: 100 }, () => note({ user: { id: "lee" } }));
    for (let call = 0; call < 3; call++) await app.after(fillers);
    const acted = await app.publish(signUp("lee", "lee@shop.example"), { context: { user_id: id } });
    await app.settled(acted.id);
    await trySignUp(app, "draft", email);
    await eventually(async () => (await inObject(app, "SELECT 1 FROM decisions")).length === 1);
    await enable(app, false);
    const open = await app.publish(code({ email }));
    await requestErasure(app, id);
    await waiting(app);
    await enable(app, true);
    await app.settled(open.id);
    await eventually(async () => {
      await advance(60_000, app);
      return (await readUser(app, id)).erasure === "completed";
    });
    expect(logged("no_database_has_room", app.id)).not.toEqual([]);
    expect(await allStored(app)).not.toContain(mark);

    setEnv({ DATABASE_LIMIT_BYTES: undefined });
    const stored = await eventually(async () => {
      const events = await app.list("limit=1000");
      return events.length === 304 && events;
    });
    expect(stored.filter((event) => event.erased).map((event) => event.id)).toEqual([archived.id, theirs.id, open.id]);
    expect((await app.event(acted.id)).payload.user.email).toBe("lee@shop.example");
    expect(await allStored(app)).not.toContain(mark);
  });
});
