import { exports } from "cloudflare:workers";
import { Hono } from "hono";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createClient, WebhookError } from "../../src/sdk/client.ts";
import { bound, disconnect, overHttp, rejection, serviceFetch, watchedBinding } from "../support/clients.ts";
import { logged } from "../support/logs.ts";
import { allow, deny, receiver } from "../support/receiver.ts";
import { createApp, user, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";

const signUp = { type: "before_user_create", payload: userCreated().payload };
const fetchFailed = (cause) => new TypeError("fetch failed", { cause });
const refused = fetchFailed({ code: "ECONNREFUSED" });
const identity = { id: "identity-1" };
const sessionOf = (who) => ({ reason: "signup", user: who, identity, session: { id: "session-1" } });

async function setUp(replies = [allow()], settings = {}, blocking = ["before_*"]) {
  const gate = await receiver(...replies);
  const crm = await receiver();
  const handlers = [
    { id: "gate", url: gate.url, events: blocking },
    { id: "crm", url: crm.url, events: ["*"] },
  ];
  return { gate, crm, app: await createApp({ handlers, ...settings }) };
}

async function delivered(crm, count) {
  return (await crm.received(count)).map(({ json }) => json).sort((a, b) => a.seq - b.seq);
}

describe.each([
  ["a binding", bound],
  ["HTTP", overHttp],
])("over %s", (_, connect) => {
  test("before() gives the mutated payload, with dates and big integers intact", async () => {
    const { app, gate } = await setUp([
      { body: '{"is_allowed":true,"mutations":{"metadata":{"n":9007199254740993}}}' },
    ]);
    const sent = user("u", { at: new Date(0), big: 2n ** 63n + 1n });
    const result = await (await connect(app)).before({ ...signUp, payload: { user: sent, identities: [] } });
    const mutations = { metadata: { n: 9007199254740993n } };
    expect(result).toEqual({ payload: { user: { ...sent, ...mutations }, identities: [] }, mutations });
    expect((await gate.requests())[0].body).toContain('"at":"1970-01-01T00:00:00.000Z","big":9223372036854775809');
  });

  test.each(["authgear", "skygear"])(
    "a denial in the %s format is thrown, and is the service's answer",
    async (name) => {
      const { app } = await setUp([deny("<b>no</b>", { limit: 1 })], { error_format: name });
      const error = await rejection((await connect(app)).before(signUp));
      expect(error).toBeInstanceOf(WebhookError);
      expect(error).toMatchObject({ status: 403, permanent: false });
      expect(error.denials).toEqual([{ reason: "<b>no</b>", data: { limit: 1 } }]);
      const response = error.getResponse();
      expect([response.status, await response.json()]).toEqual([403, (await app.api("POST", "/before", signUp)).body]);
    },
  );

  test("a broken handler is a 502 and is asked once", async () => {
    const { app, gate } = await setUp([{ status: 503 }]);
    const error = await rejection((await connect(app)).before(signUp));
    expect(error).toMatchObject({ status: 502, denials: [], error: { reason: "WebHookFailed" } });
    expect(await gate.count()).toBe(1);
  });

  test("after() stores a call once under its key, and other events under that key are refused for good", async () => {
    const { app } = await setUp();
    const hooks = await connect(app);
    const call = { events: [userCreated()], idempotency_key: "clé" };
    const first = await hooks.after(call);
    expect(first.events.map(({ type }) => type)).toEqual(["after_user_create", "user_sync"]);
    expect(await hooks.after(call)).toEqual({ ...first, duplicate: true });
    const error = await rejection(hooks.after({ ...call, events: [userCreated("other")] }));
    expect(error).toMatchObject({ status: 409, permanent: true });
  });

  test.each([Number.NaN, new Map()])("%s is refused by its field, not sent as something else", async (value) => {
    const { app } = await setUp();
    const error = await rejection((await connect(app)).after({ events: [userCreated("u", { value })] }));
    expect(error).toMatchObject({ status: 400, error: { info: { field: "events[0].payload.user.value" } } });
  });

  test("a class instance is sent as JSON would write it, without what its toJSON hides", async () => {
    class Account {
      id = "u";
      site = new URL("https://kim.example/");
      joined = new Date(0);
    }
    class Login {
      id = "i";
      hash = "hush";
      toJSON() {
        return { id: this.id };
      }
    }
    const { app, gate, crm } = await setUp([allow({ is_disabled: true })]);
    const hooks = await connect(app);
    const payload = { user: new Account(), identities: [new Login()] };
    const operation = hooks.operation();
    const saved = { id: "u", site: "https://kim.example/", joined: new Date(0), is_disabled: true };
    expect((await operation.before(signUp.type, payload)).user).toEqual(saved);
    expect((await hooks.before({ ...signUp, payload })).payload.user).toEqual(saved);
    await operation.commit(() => 1);
    await hooks.after({ events: [{ type: "after_user_create", payload }] });
    expect((await delivered(crm, 4))[2].payload.identities).toEqual([{ id: "i" }]);
    expect(JSON.stringify([await gate.requests(), await crm.requests()])).not.toContain("hush");
  });

  test.each([{ id: 42 }, { id: 2n ** 60n + 1n }, { login: "no id" }])(
    "the mutations of an own type reach the user %o",
    async (who) => {
      const { app } = await setUp([allow({ is_disabled: true })], { event_types: ["before_login"] });
      const operation = (await connect(app)).operation({ user_id: who.id });
      expect(await operation.before("before_login", { user: who })).toEqual({ user: { ...who, is_disabled: true } });
      expect(operation.mutations).toEqual({ is_disabled: true });
    },
  );

  test("a declared path is replaced whole, and the rest of the payload keeps its dates", async () => {
    const event_types = [{ name: "invoice.sending", blocking: true, mutable: ["invoice.terms", "metadata"] }];
    const mutations = { invoice: { terms: { days: 7 } }, metadata: { a: 1 } };
    const { app } = await setUp([allow(mutations)], { event_types }, ["invoice.sending"]);
    const hooks = await connect(app);
    const invoice = { due: new Date(0), lines: [{ at: new Date(1) }], terms: { days: 30, discount: 2 } };
    const payload = { user: user(), invoice: { ...invoice, terms: { days: 7 } }, metadata: { a: 1 } };
    const call = { type: "invoice.sending", payload: { user: user(), invoice } };
    expect(await hooks.before(call)).toEqual({ payload, mutations });
    const operation = hooks.operation();
    expect([await operation.before(call.type, call.payload), operation.mutations]).toEqual([payload, {}]);
  });

  test("claims come back in the payload, and stay out of the user", async () => {
    const claims = { sub: "user-1", plan: "pro" };
    const operation = (await connect((await setUp([allow({ claims })])).app)).operation();
    const token = await operation.before("before_token_create", { user: user(), claims: { sub: "user-1" } });
    expect([token, operation.mutations, operation.afterCall().events]).toEqual([{ user: user(), claims }, {}, []]);
  });

  test("demands, warnings and a denial's title come back", async () => {
    const demands = {
      constraints: { amr: ["mfa"] },
      rate_limits: { "authentication.general": { weight: 2 } },
      bot_protection: { mode: "always" },
    };
    const [early, late] = ["authentication.pre_initialize", "authentication.pre_authenticated"];
    const { app, gate } = await setUp([{ json: { is_allowed: true, ...demands } }], {}, [early, late]);
    const hooks = await connect(app);
    const payload = { authentication_context: {} };
    expect(await hooks.before({ type: early, payload })).toEqual({ payload, mutations: {}, ...demands });
    const warnings = [expect.stringContaining("bot_protection")];
    expect((await hooks.before({ type: late, payload })).warnings).toEqual(warnings);

    const operation = hooks.operation();
    await operation.before(early, payload);
    await operation.before(late, payload);
    expect(operation).toMatchObject({ ...demands, warnings });
    await gate.reply({ json: { is_allowed: false, title: "Closed" } });
    expect((await rejection(operation.before(late, payload))).denials).toEqual([{ title: "Closed", reason: "" }]);
  });

  test("an operation carries mutations into later events and into every AFTER payload", async () => {
    const { app, gate, crm } = await setUp([allow({ metadata: { plan: "a" } }), allow({ verify_info: { e: true } })]);
    const operation = (await connect(app)).operation({ request_id: "r", timestamp: 1_700_000_000 });
    await operation.before("before_user_create", { user: user(), identities: [identity] });
    const second = await operation.before("before_session_create", sessionOf(user()));
    const mutations = { metadata: { plan: "a" }, verify_info: { e: true }, is_verified: true };
    expect([second.user, operation.mutations]).toEqual([user("user-1", mutations), mutations]);
    expect((await gate.requests())[1].json.payload.user.metadata).toEqual({ plan: "a" });

    expect(await operation.commit(async () => "saved")).toBe("saved");
    const events = await delivered(crm, 3);
    expect(events.map(({ type }) => type)).toEqual(["after_user_create", "after_session_create", "user_sync"]);
    for (const { payload, context } of events) {
      expect(payload.user).toEqual(second.user);
      expect(context).toMatchObject({ request_id: "r", timestamp: 1_700_000_000 });
    }
  });
});

describe("an operation", () => {
  test("keeps the old user of an update, and leaves other users' events alone", async () => {
    const { app } = await setUp([allow({ is_disabled: true })]);
    const operation = bound(app).operation();
    await operation.before("before_user_update", { reason: "update-metadata", user: user(), metadata: { a: 1 } });
    operation.add({ type: "user_sync", payload: { user: user("other") } });
    expect(operation.afterCall().events.map(({ payload }) => payload)).toEqual([
      { reason: "update-metadata", user: user(), metadata: { a: 1 }, is_disabled: true },
      { user: user("other") },
    ]);
  });

  test("gives the mutations of an event without a user to the first user only", async () => {
    const operation = bound((await setUp([allow({ is_disabled: true })])).app).operation();
    await operation.before("before_identity_create", { identity });
    for (const id of ["first", "second"]) operation.add({ type: "user_sync", payload: { user: user(id) } });
    expect(operation.afterCall().events.map(({ payload }) => payload.user?.is_disabled)).toEqual([
      undefined,
      true,
      false,
    ]);
  });

  test("is not changed by what the caller does to its objects afterwards", async () => {
    const { app } = await setUp([allow({ metadata: {} })]);
    const operation = bound(app).operation();
    const draft = user();
    const result = await operation.before("before_user_create", { user: draft, identities: [] });
    for (const object of [draft, result.user, result.user.metadata, operation.mutations.metadata]) object.hash = "x";
    expect(operation.afterCall().events[0].payload.user).toEqual(user());
  });

  test("sends nothing if saving throws, and cannot be committed twice", async () => {
    const binding = watchedBinding();
    const operation = bound((await setUp()).app, binding).operation();
    await operation.before(signUp.type, signUp.payload);
    await expect(operation.commit(() => Promise.reject(new Error("rolled back")))).rejects.toThrow("rolled back");
    await expect(operation.commit(() => 1)).rejects.toThrow("already called");
    expect(binding.calls).toEqual([]);
  });

  test("cannot commit after a denial, even one that was caught", async () => {
    const operation = bound((await setUp([deny("no")])).app).operation();
    const denial = await rejection(operation.before(signUp.type, signUp.payload));
    let saved = false;
    expect(await rejection(operation.commit(() => (saved = true)))).toBe(denial);
    expect(saved).toBe(false);
    expect(() => operation.afterCall()).toThrow(denial.message);
  });

  test("may ask inside its transaction, but sends nothing if a denial is swallowed there", async () => {
    const binding = watchedBinding();
    const hooks = bound((await setUp([allow(), deny("no")])).app, binding);
    for (const operation of [hooks.operation(), hooks.operation()]) {
      await operation.commit(() => operation.before(signUp.type, signUp.payload).catch(() => undefined));
    }
    expect(binding.calls.map(({ events }) => events[0].type)).toEqual(["after_user_create"]);
  });

  test("refuses a before() that was not awaited, a second user, and events after the last", async () => {
    const hooks = bound((await setUp()).app);
    const operation = hooks.operation();
    const asking = operation.before(signUp.type, signUp.payload);
    await expect(operation.commit(() => 1)).rejects.toThrow("not awaited");
    await asking;
    await expect(operation.before("before_session_create", sessionOf(user("other")))).rejects.toThrow("one user");

    const done = hooks.operation();
    await done.commit(() => 1);
    expect(() => done.add(userCreated())).toThrow("final");
  });

  test("invents no AFTER twin for a custom type", async () => {
    const { app, crm } = await setUp([allow()], { event_types: ["before_login", "org.joined"] });
    const operation = bound(app).operation();
    await operation.before("before_login", { login_id: "ada" });
    operation.add({ type: "org.joined", payload: { org: "o" } });
    await operation.commit(() => 1);
    expect(await delivered(crm, 1)).toMatchObject([{ type: "org.joined", payload: { org: "o" } }]);
  });

  test.each(["before_user_delete", "before_member_create"])("notes no AFTER twin for %s", async (type) => {
    const operation = bound((await setUp()).app).operation();
    await operation.before(type, { user: user(), organization: identity, member: identity });
    expect(operation.afterCall().events).toEqual([]);
  });

  test("carries Authgear's user mutations, and those of an integer id, into later events", async () => {
    const replies = [allow({ user: { roles: ["buyer"] } }), allow({ is_disabled: true })];
    const operation = bound((await setUp(replies, {}, ["user.pre_create", "before_*"])).app).operation();
    await operation.before("user.pre_create", { user: { id: 42, roles: [] }, identities: [] });
    await operation.before("before_session_create", sessionOf({ id: 42 }));
    operation.add({ type: "user.created", payload: { user: { id: "42" }, identities: [] } });
    expect(operation.mutations).toEqual({ user: { roles: ["buyer"] }, is_disabled: true });
    expect(operation.afterCall().events.map(({ payload }) => payload.user)).toEqual(
      [42, "42"].map((id) => ({ id, roles: ["buyer"], is_disabled: true })),
    );
  });

  test("whose events may have arrived does not call them lost, whatever the later tries met", async () => {
    const { app, crm } = await setUp();
    let tries = 0;
    const cutOff = async (url, init) => {
      if (++tries > 1) throw refused;
      await serviceFetch(url, init);
      return new Response("<h1>Gateway Timeout</h1>", { status: 504 });
    };
    const operation = (await overHttp(app, cutOff)).operation();
    operation.add(userCreated());
    await operation.commit(() => 1);
    expect(await delivered(crm, 2)).toHaveLength(2);
    expect(logged("after_call_lost", app.id)).toEqual([]);
    expect(logged("after_call_unconfirmed", app.id)).toMatchObject([{ types: "after_user_create", user_id: "user-1" }]);
  });

  test("that committed still succeeds when its events cannot be sent, and logs that without payloads", async () => {
    const { app } = await setUp();
    const binding = watchedBinding(() => Promise.reject(refused));
    const operation = bound(app, binding).operation();
    operation.add({ type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "hush" } });
    expect(await operation.commit(() => "saved")).toBe("saved");
    expect(binding.calls).toHaveLength(3);
    const lines = logged("after_call_lost", app.id);
    expect(lines).toMatchObject([{ method: "error", types: "PasswordResetRequested" }]);
    expect(JSON.stringify(lines)).not.toContain("hush");
  });

  test("that is denied becomes Hono's answer with no error handler", async () => {
    const hooks = bound((await setUp([deny("no")])).app);
    const auth = new Hono().post("/", () => hooks.operation().before(signUp.type, signUp.payload));
    const response = await auth.request("/", { method: "POST" });
    expect([response.status, (await response.json()).error.info]).toEqual([403, { reasons: [{ reason: "no" }] }]);
  });
});

describe("when calls go wrong", () => {
  test("after() repeats the very same call if the answer is lost, and the events are stored once", async () => {
    const binding = watchedBinding((send, _, number) => (number < 3 ? send().then(disconnect) : send()));
    const answer = await bound((await setUp()).app, binding).after({ events: [userCreated()] });
    expect(answer.duplicate).toBe(true);
    expect(binding.calls[0].context.timestamp).toBeTypeOf("number");
    expect(binding.calls).toEqual(Array(3).fill(binding.calls[0]));
  });

  test("a refusal is not repeated", async () => {
    const binding = watchedBinding();
    const hooks = bound((await setUp()).app, binding);
    const error = await rejection(hooks.after({ events: [{ type: "nope", payload: {} }] }));
    expect([error.error.reason, error.permanent, binding.calls.length]).toEqual(["UnknownEventType", true, 1]);
  });

  test("a wrong key, scope or app is not a refusal for good", async () => {
    const { app } = await setUp();
    const wrongKey = createClient({ app: app.id, url: "https://authhooks.test", key: "wrong", fetch: serviceFetch });
    const clients = [wrongKey, await overHttp(app, serviceFetch, ["read"]), bound({ id: "absent" })];
    const errors = await Promise.all(clients.map((hooks) => rejection(hooks.after({ events: [userCreated()] }))));
    expect(errors).toMatchObject([401, 403, 404].map((status) => ({ status, permanent: false, denials: [] })));
  });

  test.each([
    ["a page", { body: "<html>Sign in</html>" }],
    ["other JSON", { json: {} }],
    ["a proxy's refusal", { status: 413, body: "too large" }],
    ["a redirect", { status: 307, headers: { location: "/hook/elsewhere" }, json: { is_allowed: true } }],
    ["a broken connection", { drop: true }],
  ])("%s in place of the service neither allows nor refuses for good", async (_, reply) => {
    const impostor = await receiver(reply);
    const error = await rejection(createClient({ app: "shop", url: impostor.url, key: "k" }).before(signUp));
    expect(error).toMatchObject({ status: 503, permanent: false, error: { reason: "TemporarilyUnavailable" } });
    expect(await impostor.requests()).toMatchObject([{ path: `${impostor.path}/v1/apps/shop/before` }]);
  });

  test.each([
    [{ binding: {} }, "app is missing"],
    [{ app: "a", binding: undefined }, "binding is undefined"],
    [{ app: "a", url: "authhooks.test", key: "hush" }, "url"],
    [{ app: "a", url: "https://a:hush@authhooks.test", key: "k" }, "url"],
    [{ app: "a", url: "https://authhooks.test", key: "hush\nhush" }, "key"],
    [{ app: "a", url: "https://authhooks.test" }, "key"],
    ...[0, "3000", Number.NaN, 2 ** 31].map((timeoutMs) => [{ app: "a", binding: {}, timeoutMs }, "timeoutMs"]),
    [{ app: "a", binding: {}, onUnavailable: true }, "onUnavailable"],
  ])("the options %j are refused at once, without quoting them", (options, message) => {
    expect(() => createClient(options)).toThrow(message);
    expect(() => createClient(options)).not.toThrow("hush");
  });
});

describe('with onUnavailable: "allow"', () => {
  const lenient = (options) => createClient({ app: `app-${crypto.randomUUID()}`, onUnavailable: "allow", ...options });
  const behind = async (reply, options) => lenient({ url: (await receiver(reply)).url, key: "k", ...options });
  const throwing = (error) => lenient({ binding: { before: () => Promise.reject(error) } });
  const NOT_STARTED = 'Worker "authhooks" not found. Make sure it is running locally.';
  const unavailable = { name: "ServiceUnavailable", reason: "TemporarilyUnavailable", message: "Try again." };

  test.each([
    ["the service's 503", () => behind({ status: 503, json: { error: unavailable } })],
    ["a proxy that got no connection", () => behind({ status: 521, body: "error code: 521" })],
    ["a refused connection", () => throwing(refused)],
    ["a name that does not resolve", () => throwing(fetchFailed({ code: "ENOTFOUND" }))],
    ["no route to any address", () => throwing(fetchFailed({ errors: [{ code: "ETIMEDOUT", syscall: "connect" }] }))],
    ["a service that is not started", () => throwing(new Error(NOT_STARTED))],
  ])("%s lets the operation go on, and is logged each time", async (_, connect) => {
    const hooks = await connect();
    expect(await hooks.before(signUp)).toEqual({ payload: signUp.payload, mutations: {} });
    const operation = hooks.operation();
    await operation.before(signUp.type, signUp.payload);
    expect(operation.afterCall().events).toEqual([userCreated()]);
    expect(logged("before_call_skipped", hooks.app)).toMatchObject([{ type: signUp.type }, { type: signUp.type }]);
  });

  test.each([
    ["a firewall's page", { status: 403, body: "<html>Blocked</html>" }, "HTML page"],
    ["a rate limit", { status: 429, body: "slow down" }, "status 429"],
    ["a sign-in page", { body: "\n<!doctype html>" }, "HTML page"],
    ["a redirect", { status: 302, headers: { location: "https://sso.example/in?t=hush" } }, "https://sso.example/in. "],
    ["a proxy's 502", { status: 502, body: "Bad Gateway" }, "status 502"],
    ["a proxy's 503", { status: 503, body: "upstream reset before headers" }, "status 503"],
    ["a proxy's 503 in JSON", { status: 503, json: { error: { name: "Error", message: "Reset." } } }, "Reset."],
    ["a Worker over its limits", { status: 503, body: "error code: 1102" }, "CPU time"],
    ["the same, as a page", { status: 503, body: '<h1><span>Error</span>\n<span class="c">1102</span></h1>' }, "CPU"],
    ["the same, as JSON", { status: 503, json: { error_code: 1102 } }, "CPU time"],
    ["a call within one zone", { status: 404, body: "error code: 1042" }, "global_fetch_strictly_public"],
    ["a broken connection", { drop: true }, "gave no answer"],
    [
      "the service's 503 once handlers were asked",
      { status: 503, json: { error: { ...unavailable, info: { handlers_asked: true } } } },
      "Try again.",
    ],
    ["a proxy's 504", { status: 504, body: "Gateway Timeout" }, "status 504"],
    ["no answer in time", { hang: true }, "within 0.3 s", 300],
    ["a 503 whose body never ends", { status: 503, stallBody: true }, "within 0.3 s", 300],
  ])("%s still fails it", async (_, reply, message, timeoutMs = undefined) => {
    const hooks = await behind(reply, { timeoutMs });
    expect((await rejection(hooks.before(signUp))).message).toContain(message);
    expect(logged("before_call_skipped", hooks.app)).toEqual([]);
  });

  test.each([
    ["a denial", deny("no"), { status: 403 }],
    ["a handler's own 503", { status: 503 }, { status: 502 }],
    ["a denial that is slower than timeoutMs", { ...deny("no"), delayMs: 300 }, { unconfirmed: true }, 50],
  ])("%s still fails it", async (_, reply, expected, timeoutMs = undefined) => {
    const { app, gate } = await setUp([reply]);
    const hooks = lenient({ app: app.id, binding: exports.Webhooks, timeoutMs });
    expect(await rejection(hooks.before(signUp))).toMatchObject(expected);
    await eventually(async () => (await gate.requests())[0]?.endedAt);
  });

  test.each([
    new Error("Worker exceeded CPU time limit."),
    new Error("Worker exceeded memory limit."),
    new Error("Network connection lost."),
    new Error("An error that nobody has seen yet."),
    fetchFailed({ code: "ECONNRESET", syscall: "read" }),
    fetchFailed({ code: "ETIMEDOUT", syscall: "read" }),
  ])("%s may have come after a denial, so it still fails it", async (error) => {
    const hooks = throwing(error);
    expect(await rejection(hooks.before(signUp))).toMatchObject({ status: 503, unconfirmed: true, cause: error });
    expect(logged("before_call_skipped", hooks.app)).toEqual([]);
  });

  test("so does a fault of the service once it asks the handlers", async () => {
    const { app } = await setUp([deny("no")]);
    const broken = vi.spyOn(crypto.subtle, "sign").mockRejectedValue(new RangeError("unexpected"));
    onTestFinished(() => broken.mockRestore());
    const error = await rejection(lenient({ app: app.id, binding: exports.Webhooks }).before(signUp));
    expect(error).toMatchObject({ status: 503, error: { info: { handlers_asked: true } } });
  });

  test("so do a missing app, a payload that cannot be sent, and a binding without the method", async () => {
    const hooks = lenient({ binding: exports.Webhooks });
    expect((await rejection(hooks.before(signUp))).status).toBe(404);
    expect((await rejection(hooks.before({ ...signUp, payload: { n: Number.NaN } }))).status).toBe(400);
    expect((await rejection(lenient({ binding: { fetch } }).before(signUp))).message).toContain("entrypoint");
  });
});
