import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { BUILT_INS } from "../../src/model/events/catalog.ts";
import { WebhookError } from "../../src/sdk/client.ts";
import { verify } from "../../src/sdk/receiver.ts";
import { createTestClient, signedRequest } from "../../src/sdk/testing.ts";
import { bound, rejection } from "../support/clients.ts";
import { receiver } from "../support/receiver.ts";
import { createApp, user, userCreated } from "../support/service.ts";

const secret = `whsec_${btoa("s".repeat(32))}`;
const event_types = ["org.created", { name: "invoice.sending", blocking: true, mutable: ["invoice.note"] }];
const signUp = { type: "before_user_create", payload: userCreated().payload };
const token = { type: "before_token_create", payload: { user: user(), claims: { sub: "u" } } };
const invoice = { type: "invoice.sending", payload: { invoice: { note: "", total: 1 } } };
const login = { type: "authentication.pre_authenticated", payload: { authentication_context: {} } };

/** The test client, and a client of the real service whose one handler is also named `test`. */
async function bothClients(verdict = { is_allowed: true }) {
  const types = [signUp, token, invoice, login].map(({ type }) => type);
  const handlers = [{ id: "test", url: (await receiver({ json: verdict })).url, events: [...types, "*"] }];
  const verdicts = Object.fromEntries(types.map((type) => [type, verdict]));
  return [createTestClient({ event_types, verdicts }), bound(await createApp({ handlers, event_types }))];
}

const settled = (promise) => promise.catch(({ status, error }) => ({ status, error }));

test.each([
  [signUp, { is_allowed: true, mutations: { verify_info: { email: true } } }, { mutations: { is_verified: true } }],
  [signUp, { is_allowed: false, reason: "Closed.", data: { until: "May" } }, { status: 403 }],
  [signUp, { is_allowed: false }, { status: 502 }],
  [signUp, { is_allowed: true, mutations: { email: "x" } }, { status: 502 }],
  [token, { is_allowed: true, mutations: { claims: { sub: "u", a: 1 } } }, { payload: { claims: { a: 1 } } }],
  [token, { is_allowed: true, mutations: { claims: { a: 1 } } }, { status: 502 }],
  [invoice, { is_allowed: true, mutations: { invoice: { note: "Hi" } } }, { payload: { invoice: { note: "Hi" } } }],
  [login, { is_allowed: true, constraints: { amr: ["mfa"] }, bot_protection: { mode: "never" } }, { constraints: {} }],
  [{ ...signUp, type: "before_user_creat" }, undefined, { status: 400 }],
  [{ ...signUp, payload: { user: {} } }, undefined, { status: 400 }],
  [userCreated(), undefined, { status: 400 }],
  [{ ...signUp, context: { timestamp: Date.now() } }, undefined, { status: 400 }],
  [{ ...invoice, payload: { text: "x".repeat(300_000) } }, undefined, { status: 413 }],
])("before() gives what the service does: case %#", async (call, verdict, expected) => {
  const [fake, real] = await Promise.all((await bothClients(verdict)).map((hooks) => settled(hooks.before(call))));
  expect(fake).toEqual(real);
  expect(fake).toMatchObject(expected);
});

test.each([
  [[{ type: "org.create", payload: {} }], 400],
  [[{ type: "after_user_delete", payload: {} }], 400],
  [[{ type: "authhooks.handler_disabled", payload: { handler: "h" } }], 400],
  [[invoice], 400],
  [[], 400],
  [Array(101).fill(userCreated()), 413],
])("after() refuses what the service does: case %#", async (events, status) => {
  const clients = await bothClients();
  const [fake, real] = await Promise.all(clients.map((hooks) => settled(hooks.after({ events }))));
  expect([fake, fake.status, clients[0].calls]).toEqual([real, status, []]);
});

test("an operation's calls and events are recorded, and a repeat is a duplicate", async () => {
  const mutations = ({ payload }) => ({ metadata: { for: payload.user.id } });
  const hooks = createTestClient({
    verdicts: { [signUp.type]: (e) => ({ is_allowed: true, mutations: mutations(e) }) },
  });
  const operation = hooks.operation({ request_id: "r" });
  const { user: saved } = await operation.before(signUp.type, signUp.payload);
  await operation.commit(() => 1);
  const call = operation.afterCall();
  expect(hooks.calls).toMatchObject([
    { method: "before", ...signUp },
    { method: "after", ...call },
  ]);
  expect((await hooks.after(call)).duplicate).toBe(true);
  expect((await rejection(hooks.after({ ...call, events: [userCreated("other")] }))).status).toBe(409);
  expect(saved.metadata).toEqual({ for: "user-1" });
  expect(hooks.events).toMatchObject(
    ["after_user_create", "user_sync"].map((type) => ({
      type,
      payload: { user: saved },
      context: { request_id: "r" },
    })),
  );
});

test("a failed handler, a timeout and an outage can be played", async () => {
  const hooks = createTestClient({ onUnavailable: "allow" });
  for (const [verdict, status] of [
    ["failed", 502],
    ["timeout", 504],
    [() => Promise.reject(new Error("bug")), 502],
  ]) {
    hooks.verdicts.before_user_create = verdict;
    const error = await rejection(hooks.before(signUp));
    expect([error instanceof WebhookError, error.status]).toEqual([true, status]);
  }
  hooks.unavailable = true;
  expect(await hooks.before(signUp)).toEqual({ payload: signUp.payload, mutations: {} });
});

test("every built-in type has a signed sample that the stock verifier accepts, and its user an email", async () => {
  for (const type of BUILT_INS.keys()) {
    const request = await signedRequest({ type, secret });
    new Webhook(secret).verify(await request.clone().text(), Object.fromEntries(request.headers));
    const event = await verify(request, secret);
    expect(event).toMatchObject({ type, test: false });
    if (event.payload.user) expect(event.payload.user.email).toContain("@");
  }
});

test("the request body in a context reaches only the format skygear-next", async () => {
  const options = { type: "user_sync", secret, context: { req: { body: "hush" } } };
  expect(await (await signedRequest(options)).text()).not.toContain("hush");
  expect(await (await signedRequest({ ...options, format: "skygear-next" })).text()).toContain("hush");
});

test.each([
  [{ type: "user_sync" }, "secret"],
  [{ secret }, "type"],
  [{ type: "user_sync", secret, format: "svix" }, "standard"],
  [{ type: "before_user_create", secret, format: "gel" }, "does not carry"],
  [{ type: "user_sync", secret, format: "slack" }, "does not carry"],
])("signedRequest(%j) is refused", async (options, message) => {
  await expect(signedRequest(options)).rejects.toThrow(message);
});

test("the test client shows the plugin's link as a handler gets it", async () => {
  const client = createTestClient();
  const payload = { identity_id: "i", reset_token: "t$&", reset_url: "https://shop.example/{authhooks:token}" };
  await client.after({ events: [{ type: "PasswordResetRequested", payload }] });
  expect(client.events[0].payload.reset_url).toBe("https://shop.example/t$&");
});
