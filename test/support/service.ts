import { env, exports } from "cloudflare:workers";
import { expect } from "vitest";
import { eventually } from "./wait.ts";

export const FAST_RETRY = { initial_seconds: 0.05, max_seconds: 0.1 };

/** Calls the HTTP API, as the admin unless `token` says otherwise (`null` for none). A string or bytes go as they are. */
export async function api(method, path, body, { token = env.ADMIN_TOKEN, headers } = {}) {
  const raw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
  const response = await exports.default.fetch(`https://authhooks.test${path}`, {
    method,
    headers: { ...(token !== null && { authorization: `Bearer ${token}` }), ...headers },
    body: raw ? body : JSON.stringify(body),
  });
  const text = await response.text();
  const isLines = response.headers.get("content-type")?.includes("ndjson");
  const parsed = isLines ? text.match(/.+/g)?.map((line) => JSON.parse(line)) : text ? JSON.parse(text) : undefined;
  return { status: response.status, headers: response.headers, text, body: parsed };
}

export function user(id = "user-1", fields = {}) {
  return { id, is_verified: false, is_disabled: false, verify_info: {}, metadata: {}, ...fields };
}

export function userCreated(id, fields) {
  return { type: "after_user_create", payload: { user: user(id, fields), identities: [{ id: "identity-1" }] } };
}

/** Creates an app with a new id. `config` is what the `PUT` answered, generated secrets included. */
export async function createApp(document, id = `app-${crypto.randomUUID()}`) {
  const path = `/v1/apps/${id}`;
  const created = await api("PUT", path, document);
  expect(created.status, created.text).toBe(200);
  const app = {
    id,
    config: created.body,
    /** The app's Durable Object. */
    stub: () => env.APPS.getByName(id),
    api: (method, rest, body, options) => api(method, path + rest, body, options),
    before: (type, payload, context) => exports.Webhooks.before({ app: id, type, payload, context }),
    after: (events, rest) => exports.Webhooks.after({ app: id, events, ...rest }),
    /** Sends one event that must be stored, and gives its `{id, seq, type}`. */
    async publish(event = userCreated(), rest = {}) {
      const result = await app.after([event], rest);
      expect(result, JSON.stringify(result.error)).toMatchObject({ ok: true });
      return result.events[0];
    },
    event: async (eventId) => (await app.api("GET", `/events/${eventId}`)).body,
    /** The event with its attempts, once it has this status or `wanted(event)` holds. */
    settled: (eventId, wanted = "delivered") =>
      eventually(async () => {
        const event = await app.event(eventId);
        return (typeof wanted === "string" ? event.status === wanted : wanted(event)) && event;
      }, `event ${wanted}`),
    list: async (query = "") => (await app.api("GET", `/events?${query}`)).body.events,
  };
  return app;
}
