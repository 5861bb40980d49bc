import { receiver } from "../../support/receiver.ts";
import { createApp } from "../../support/service.ts";

/** An app with the handlers h0, h1, …, each giving its `reply`, or else 200. */
export async function stage(handlers, settings = {}) {
  const hooks = await Promise.all(handlers.map(({ reply }) => (reply ? receiver(reply) : receiver())));
  const document = {
    handlers: handlers.map(({ reply: _, ...handler }, at) => ({ id: `h${at}`, url: hooks[at].url, ...handler })),
    before: { timeout_seconds: 10, total_timeout_seconds: 60 },
    ...settings,
  };
  const app = await createApp(document);
  return {
    app,
    hooks,
    counts: () => Promise.all(hooks.map((hook) => hook.count())),
    /** What handler `at` was sent, in the order of `seq`, once that is `count` events. */
    bodies: async (at = 0, count = 1) =>
      (await hooks[at].received(count)).map(({ json }) => json).sort((a, b) => a.seq - b.seq),
    /** Writes the document again with these changes. */
    change: (changes, query = "") => app.api("PUT", query, { ...document, ...changes }),
    recipients: async ({ id }) => (await app.event(id)).deliveries.map(({ handler }) => handler),
  };
}

/** Handlers of one blocking type that give these replies, in this order. */
export function gates(type, replies, settings, handler) {
  return stage(
    replies.map((reply) => ({ events: [type], reply, ...handler })),
    settings,
  );
}

export const answer = (fields) => ({ json: { is_allowed: true, ...fields } });
export const refusal = (fields) => ({ json: { is_allowed: false, ...fields } });
