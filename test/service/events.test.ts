import { describe, expect, test } from "vitest";
import { expectRefusal } from "../support/expectations.ts";
import { allow, deny, receiver } from "../support/receiver.ts";
import { createApp, user } from "../support/service.ts";

const identity = { id: "identity-1" };
const someone = { id: "user-1" };
const identity_id = "identity-1";
const email_factor_id = "factor-1";

/** Each payload has only what is required. */
const OPERATIONS = {
  user_create: { user: someone, identities: [identity] },
  user_update: { reason: "verification", user: someone },
  password_update: { reason: "reset-password", user: someone },
  identity_create: { identity },
  identity_delete: { identity },
  identity_update: { user: someone, old_identity: identity, new_identity: identity },
  session_create: { reason: "login", user: someone, identity },
  session_delete: { reason: "logout", user: someone },
};
const NOTICES = {
  user_sync: { user: someone },
  IdentityCreated: { identity_id },
  IdentityAuthenticated: { identity_id },
  EmailFactorCreated: { identity_id, email_factor_id },
  EmailVerified: { identity_id, email_factor_id },
  EmailVerificationRequested: { identity_id, verification_token: "t" },
  PasswordResetRequested: { identity_id, reset_token: "t" },
  MagicLinkRequested: { identity_id, email_factor_id, magic_link_token: "t", magic_link_url: "u" },
};
const CATALOGUE = [
  ...["before", "after"].flatMap((phase) => Object.entries(OPERATIONS).map(([name, p]) => [`${phase}_${name}`, p])),
  ...Object.entries(NOTICES),
];

async function subscribed(events, settings, ...replies) {
  const hook = await receiver(...replies, allow());
  const app = await createApp({ handlers: [{ id: "all", url: hook.url, events }], ...settings });
  const send = (type, payload, context) =>
    type.startsWith("before_") ? app.before(type, payload, context) : app.after([{ type, payload }], { context });
  const bodies = async (count) => (await hook.received(count)).map(({ json }) => json).sort((a, b) => a.seq - b.seq);
  return { app, hook, send, bodies };
}

describe("the catalogue", () => {
  test.each(CATALOGUE)("%s needs its fields and no more, and arrives as sent", async (type, payload) => {
    const { send, bodies } = await subscribed([type]);
    for (const field of Object.keys(payload)) {
      for (const wrong of [undefined, 7.5]) {
        expectRefusal(await send(type, { ...payload, [field]: wrong }), 400, "InvalidInput", `payload.${field}:`);
      }
    }
    expect(await send(type, payload)).toMatchObject({ ok: true });
    expect((await bodies()).map((body) => [body.version, body.type, body.payload])).toEqual([[1, type, payload]]);
  });

  test.each([
    ["user_update", ["update-metadata", "update_metadata", "update-identity", "verification", "administrative"]],
    ["password_update", ["change-password", "change_password", "reset-password", "administrative"]],
    ["session_create", ["signup", "login", "promote"]],
    ["session_delete", ["logout", "revoke"]],
  ])("%s takes its reasons, and lists them when given another", async (name, reasons) => {
    const { send } = await subscribed(["user_sync"]);
    const withReason = (reason) => send(`before_${name}`, { ...OPERATIONS[name], reason });
    for (const reason of reasons) expect(await withReason(reason)).toMatchObject({ ok: true });
    expectRefusal(await withReason("other"), 400, "InvalidInput", ...reasons);
  });

  test("a declared type takes any object, and an undeclared one is refused with the nearest name", async () => {
    const { send, bodies } = await subscribed(["before_*", "org.*"], { event_types: ["before_login", "org.created"] });
    await send("before_login", { user: "not an object" });
    await send("org.created", {});
    expect((await bodies(2)).map(({ type }) => type)).toEqual(["before_login", "org.created"]);
    expectRefusal(await send("org.created", [1]), 400, "InvalidInput", "must be an object");
    expectRefusal(await send("org.create", {}), 400, "UnknownEventType", '"org.created"');
    expectRefusal(await send("before_logn", {}), 400, "UnknownEventType", '"before_login"');
    expectRefusal(await send("constructor", {}), 400, "UnknownEventType");
  });

  test("* gets every AFTER type but those with secret fields", async () => {
    const { app } = await subscribed(["*"]);
    const { events } = await app.after(Object.entries(NOTICES).map(([type, payload]) => ({ type, payload })));
    expect(events.map(({ type }) => type)).toEqual(Object.keys(NOTICES).filter((type) => !type.endsWith("Requested")));
  });
});

describe("context", () => {
  test.each(["before_identity_create", "after_identity_create"])("of %s is filled in", async (type) => {
    const { send, bodies } = await subscribed([type]);
    const startedAt = Math.floor(Date.now() / 1000);
    await send(type, { identity });
    const [{ context }] = await bodies();
    expect(context).toEqual({ timestamp: expect.any(Number), request_id: null, user_id: null, identity_id: null });
    expect(context.timestamp).toBeGreaterThanOrEqual(startedAt);
    expect(context.timestamp).toBeLessThanOrEqual(Date.now() / 1000);
  });

  test.each([
    [{ timestamp: 1_700_000_000_000 }, "not milliseconds"],
    [{ timestamp: "2024-01-01" }, "context.timestamp"],
    [{ user_id: 7.5 }, "context.user_id: must be text or a whole number"],
  ])("%j is refused", async (context, text) => {
    const { send } = await subscribed(["*"]);
    expectRefusal(await send("user_sync", NOTICES.user_sync, context), 400, "InvalidInput", text);
  });
});

describe("values pass through untouched", () => {
  const odd = '{"__proto__":{"admin":true},"constructor":1,"toJSON":"x","":null,"text":"é語😀\\u0000\\ud800\\"</b>"}';
  const big = '{"n":9007199254740993,"list":[-123456789012345678901234567890,1.5],"text":"9007199254740993"}';
  const bigValue = { n: 9007199254740993n, list: [-123456789012345678901234567890n, 1.5], text: "9007199254740993" };

  test.each([odd, big])("%s, over HTTP and in every format", async (text) => {
    const formats = ["authgear", "skygear-next", "gel"];
    const hooks = await Promise.all(formats.map(() => receiver()));
    const handlers = formats.map((id, at) => ({
      id,
      format: id,
      url: hooks[at].url,
      events: ["PasswordResetRequested"],
    }));
    const app = await createApp({ handlers });
    const members = text.slice(1, -1);
    const event = `{"type":"PasswordResetRequested","payload":{"identity_id":"i","reset_token":"t",${members}}}`;
    const { body } = await app.api("POST", "/events", `{"events":[${event}],"context":${text},"idempotency_key":"k"}`);
    const times = (written) => written.split(members).length - 1;
    const received = await Promise.all(hooks.map(async (hook) => times((await hook.received())[0].body)));
    expect(received).toEqual([2, 1, 1]);
    expect(times((await app.api("GET", `/events/${body.events[0].id}`)).text)).toBe(2);
    expect({}.admin).toBeUndefined();
  });

  test.each([odd, big])("%s, into the user_sync that the service adds", async (text) => {
    const { app, hook } = await subscribed(["user_sync"]);
    const sent = `{"id":"u","metadata":${text}}`;
    await app.api(
      "POST",
      "/events",
      `{"events":[{"type":"after_user_create","payload":{"user":${sent},"identities":[]}}]}`,
    );
    expect((await hook.received())[0].body).toContain(`"payload":{"user":${sent}}`);
  });

  test("characters of every width, in events that go to D1 together and fill more than one statement", async () => {
    const { app, send } = await subscribed(["user_sync"]);
    const texts = ["", "é", "語".repeat(80_000), "😀\0", "\ud800", "plain"];
    const payloads = Array.from({ length: 54 }, (_, at) => ({
      user: { id: `u${at}`, text: texts[at % texts.length] },
    }));
    await app.api("PATCH", "/handlers/all", { enabled: false });
    await Promise.all(payloads.map((payload) => send("user_sync", payload)));
    const listed = (await app.list()).map(({ payload }) => payload);
    expect(listed).toHaveLength(payloads.length);
    expect(listed).toEqual(expect.arrayContaining(payloads));
  });

  test.each([odd, big])("%s, through a mutation", async (text) => {
    const mutate = { body: `{"is_allowed":true,"mutations":{"metadata":${text}}}` };
    const { app } = await subscribed(["before_*"], {}, mutate);
    const call = `{"type":"before_session_delete","payload":{"reason":"logout","user":{"id":"u",${text.slice(1)}}}`;
    const answer = await app.api("POST", "/before", call);
    expect(answer.text).toContain(`"user":{"id":"u",${text.slice(1, -1)},"metadata":${text}}`);
    expect(answer.text).toContain(`"mutations":{"metadata":${text}}`);
  });

  test.each([
    "9007199254740993e0",
    "-1.2345678901234567891E+20",
    "90071992547409930000e-4",
    "9007199254740993.00",
    "1.2345678901234568e+30",
    "0.30000000000000004",
  ])("the number %s comes back as it was written", async (written) => {
    const app = await createApp({ event_types: ["before_note"] });
    const answer = await app.api("POST", "/before", `{"type":"before_note","payload":{"n":${written}}}`);
    expect(answer.text).toContain(`{"n":${written}}`);
  });

  test("over RPC a big integer is a BigInt both ways, and a Date becomes text", async () => {
    const mutate = { body: `{"is_allowed":true,"mutations":{"metadata":${big}}}` };
    const { hook, send } = await subscribed(["before_*", "user_sync"], {}, mutate);
    const sent = { id: "u", n: 2n ** 64n, born: new Date(0) };
    const result = await send("before_session_delete", { reason: "logout", user: sent });
    expect(result.payload.user).toEqual({ ...sent, metadata: bigValue });
    await send("user_sync", { user: result.payload.user });
    const [, synced] = await hook.received(2);
    expect(synced.body).toContain(`"n":18446744073709551616,"born":"1970-01-01T00:00:00.000Z","metadata":${big}`);
  });

  test.each([
    ["a Map", new Map([["a", 1]])],
    ["NaN", Number.NaN],
    ["bytes", new Uint8Array(2)],
    ["an invalid date", new Date("never")],
  ])("over RPC %s is refused rather than changed", async (_, value) => {
    const { send } = await subscribed(["*"]);
    expectRefusal(await send("user_sync", { user: { id: "u", value } }), 400, "InvalidInput", "payload.user.value");
  });
});

describe("Skygear's sample events", () => {
  const login = { id: "9747C5CC", type: "password", login_id_key: "email", claims: { email: "test@example.com" } };
  const created = user("20568C13", { created_at: "2019-07-08T11:12:44.317236Z" });

  test.each([
    ["before_user_create", { version: 1, user: created, identities: [login] }, 1562922362],
    ["after_identity_create", { version: 1, is_user_creating: true, identity: login }, 1562922396],
  ])("%s arrives with the same payload and context", async (type, payload, timestamp) => {
    const { send, bodies } = await subscribed([type]);
    const context = { timestamp, request_id: "D6B65ABE", user_id: null, identity_id: null };
    await send(type, payload, context);
    expect(await bodies()).toEqual([{ version: 1, id: expect.any(String), seq: 1, type, payload, context }]);
  });
});

describe("Skygear's request flows", () => {
  const signUp = [
    ["user_create", { identities: [identity] }],
    ["session_create", { reason: "signup", identity }],
  ];
  const link = ["identity_create", { identity }];
  const unlink = ["identity_delete", { identity }];
  const disable = ["user_update", { reason: "administrative", is_disabled: true }];

  /** Plays the auth service: asks at each step, carries mutations on, and reports the steps once committed. */
  async function operate(app, steps, commits = true) {
    let current = user();
    for (const [name, fields] of steps) {
      const result = await app.before(`before_${name}`, { ...fields, user: current });
      if (!result.ok) return result;
      current = { ...current, ...result.mutations };
    }
    const events = steps.map(([name, fields]) => ({ type: `after_${name}`, payload: { ...fields, user: current } }));
    return commits ? app.after(events) : undefined;
  }

  test.each([
    ["sign-up", signUp, user()],
    ["linking an identity", [link], user()],
    ["unlinking an identity", [unlink], user()],
    ["disabling a user", [disable], user("user-1", { is_disabled: true })],
    ["changing a login ID", [unlink, link], user()],
  ])("%s gives its BEFORE events, its AFTER events and one user_sync", async (_, steps, synced) => {
    const { app, bodies } = await subscribed(["before_*", "*"]);
    const { events } = await operate(app, steps);
    const received = await bodies(steps.length + events.length);
    const types = ["before", "after"].flatMap((phase) => steps.map(([name]) => `${phase}_${name}`));
    expect(received.map(({ type }) => type)).toEqual([...types, "user_sync"]);
    expect(received.at(-1).payload).toEqual({ user: synced });
  });

  test("after a mutated sign-up no AFTER event shows the old values, and the mutation makes no event", async () => {
    const metadata = { plan: "free" };
    const { app, bodies } = await subscribed(["before_*", "*"], {}, allow(), allow({ metadata }));
    expect((await operate(app, signUp)).events).toHaveLength(3);
    expect((await bodies(5)).map(({ payload }) => payload.user.metadata)).toEqual([
      {},
      {},
      metadata,
      metadata,
      metadata,
    ]);
  });

  test.each([
    ["rolled back", allow(), undefined],
    ["disallowed", deny("metadata does not contain user address"), 403],
  ])("a sign-up that is %s leaves nothing behind", async (_, reply, status) => {
    const { app, bodies } = await subscribed(["before_*", "*"], {}, reply);
    expect((await operate(app, signUp.slice(0, 1), false))?.status).toBe(status);
    const { id } = await app.publish({ type: "IdentityCreated", payload: { identity_id } });
    await app.settled(id);
    expect((await bodies(2)).map(({ type }) => type)).toEqual(["before_user_create", "IdentityCreated"]);
  });
});
