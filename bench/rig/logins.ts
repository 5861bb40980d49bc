/** A login: `before()` with one handler, then `after()` with a key, whose two events each go to two 100 ms handlers. */
import { randomUUID } from "node:crypto";
import type { Phase } from "../workers/protocol.ts";
import type { Handler } from "./receiver.ts";
import { type Answer, type Rig, subscribe } from "./rig.ts";

export const EVENTS_PER_LOGIN = 2;
const HANDLER_MS = 100;

export interface Login {
  before(): Promise<Answer>;
  beforeOverHttp(): Promise<unknown>;
  after(): Promise<Answer>;
}

/** Gives the two AFTER handlers. */
export async function createLoginApp(rig: Rig, app: string, settings?: object): Promise<Handler[]> {
  const handlers = ["crm", "audit"].map((id) => rig.receiver.add(app, id, HANDLER_MS));
  const gate = subscribe(rig.receiver.add(app, "before"), ["before_session_create"]);
  const subscribed = handlers.map((handler) => subscribe(handler, ["after_session_create", "user_sync"]));
  await rig.createApp(app, [gate, ...subscribed], settings);
  return handlers;
}

/** The bodies of a login's two calls. */
export function loginCalls(userId: string = randomUUID()): Record<Phase, object> {
  const email = `${userId.slice(0, 13)}@example.com`;
  const created_at = "2026-01-15T09:30:00.000Z";
  const user = { id: userId, email, name: "Some One", created_at, is_verified: true, is_disabled: false, metadata: {} };
  const identity = { id: `${userId.slice(0, -4)}-key`, type: "password", claims: { email } };
  const payload = { reason: "login", user, identity, session: { id: randomUUID(), created_at } };
  const context = { request_id: randomUUID(), user_id: userId, ip_address: "203.0.113.7" };
  const events = [{ type: "after_session_create", payload }];
  return {
    before: { type: "before_session_create", payload, context },
    after: { events, context, idempotency_key: randomUUID() },
  };
}

export function loginOf(rig: Rig, app: string, userId?: string): Login {
  const { before, after } = loginCalls(userId);
  return {
    before: () => rig.call("before", { app, ...before }),
    beforeOverHttp: () => rig.api("POST", `/v1/apps/${app}/before`, before),
    after: () => rig.call("after", { app, ...after }),
  };
}
