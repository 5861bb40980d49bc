/** A small app, and the checks that it works whichever releases run it. */
import assert from "node:assert/strict";
import { Webhook } from "standardwebhooks";
import { eventually } from "../support/wait.ts";
import { TODAY } from "./releases.ts";

const SECRET = `whsec_${btoa("a signing secret of 32 bytes....")}`;
const CREDENTIAL = "?code=Zq81mTx04LpWv7Rb";
export const MAILER_PATH = `/mailer${CREDENTIAL}`;
export const RETRY = { initial_seconds: 0.2, max_seconds: 1, scope: "failed" };
export const RESET = {
  type: "PasswordResetRequested",
  payload: { identity_id: "i1", reset_token: "token-of-the-reset" },
};
export const signUp = (id) => ({ user: { id }, identities: [] });
export const userCreated = (id) => ({ type: "after_user_create", payload: signUp(id) });
export const idsAt = (service, handler) => new Set(service.sentTo(handler).map(({ event }) => event.id));
export const listEvents = async (service) => (await service.api("GET", "/events?limit=1000")).events;

export function mailer(service) {
  return service.handler("mailer", [RESET.type], {
    path: CREDENTIAL,
    secret: SECRET,
    headers: { "X-Key": "key-of-the-mailer" },
  });
}

export function assertResetArrived(service, { id }) {
  const { url, headers, body, event } = service.sentTo("mailer").find(({ event }) => event.id === id);
  assert.equal(url, MAILER_PATH);
  assert.equal(headers["x-key"], "key-of-the-mailer");
  assert.equal(event.payload.reset_token, RESET.payload.reset_token);
  new Webhook(SECRET).verify(body, headers);
}

export async function assertAllDelivered(service, accepted) {
  const isDone = async () => (await listEvents(service)).every(({ status }) => status === "delivered");
  await eventually(isDone, "every event is listed as delivered");
  const summary = (events) => events.map(({ id, seq, type }) => ({ id, seq, type }));
  assert.deepEqual(summary(await listEvents(service)), summary(accepted));
  const received = new Set(service.requests.map(({ event }) => event.id));
  assert.deepEqual(
    accepted.filter(({ id }) => !received.has(id)),
    [],
  );
  assert.equal((await service.api("GET", "/stats")).backlog.open_deliveries, 0);
}

export async function checkBefore(service) {
  const ask = (id) => service.request("POST", "/before", { type: "before_user_create", payload: signUp(id) });
  const allowed = await ask("kim");
  assert.equal(allowed.status, 200, JSON.stringify(allowed.body));
  assert.deepEqual(allowed.body.payload.user, { id: "kim", metadata: { plan: "free" } });
  const denied = await ask("banned");
  assert.equal(denied.status, 403);
  assert.match(JSON.stringify(denied.body), /Not welcome/);
  assert.equal(service.sentTo("gate").at(-1).url, `/gate${CREDENTIAL}`);
}

/** An app with a gate, a plain handler, and one whose URL holds a credential. */
export async function startShop(service, release, crmFields) {
  await service.deploy(release);
  const gate = service.handler("gate", ["before_user_create"], { path: CREDENTIAL });
  const crm = service.handler("crm", ["after_user_create", "user_sync"], crmFields);
  await service.api("PUT", "", { handlers: [gate, crm, mailer(service)], retry: RETRY });
  service.answers.gate = (response, { payload }) => {
    const allow = { is_allowed: true, mutations: { metadata: { plan: "free" } } };
    response.end(JSON.stringify(payload.user.id === "banned" ? { is_allowed: false, reason: "Not welcome" } : allow));
  };
  await checkBefore(service);
  return service;
}

/** A sign-up and a password reset, sent twice under one key. */
export async function checkAfter(service) {
  const call = { events: [userCreated("kim"), RESET], idempotency_key: crypto.randomUUID() };
  const { events } = await service.api("POST", "/events", call);
  assert.deepEqual(
    events.map(({ type }) => type),
    ["after_user_create", RESET.type, "user_sync"],
  );
  const assertRepeats = async () => {
    const repeat = await service.api("POST", "/events", call);
    assert.deepEqual([repeat.duplicate, repeat.events], [true, events]);
  };
  await assertRepeats();
  return { events, assertRepeats };
}

export async function finishUpgrade(service, { events, assertRepeats }) {
  await service.deploy(TODAY);
  await assertRepeats();
  await assertAllDelivered(service, events);
  assertResetArrived(service, events[1]);
  await checkBefore(service);
}
