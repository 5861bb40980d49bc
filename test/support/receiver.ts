import { inject } from "vitest";
import { eventually } from "./wait.ts";

export const allow = (mutations) => ({ json: { is_allowed: true, mutations } });
export const deny = (reason, data) => ({ json: { is_allowed: false, reason, data } });

/**
 * A handler on loopback. It gives these replies in turn and repeats the last; with none it answers 200.
 * A reply has any of `status`, `headers`, `json`, `body`, `base64`, `echo` (the request comes back), `delayMs`,
 * `hang` (until `release()`), `drop` (the connection breaks), `stallBody`, `endless`, and `when` (it answers every
 * request whose body holds this text, outside the turn). With `as`, a stand-in from `providers.ts` writes the answer.
 */
export async function receiver(...replies) {
  const origin = inject("receiverOrigin");
  const id = crypto.randomUUID();
  const control = async (action, body) => {
    const response = await fetch(`${origin}/control/${id}/${action}`, { method: "POST", body: JSON.stringify(body) });
    return response.json();
  };
  const hook = {
    origin,
    path: `/hook/${id}`,
    url: `${origin}/hook/${id}`,
    reply: (...next) => control("replies", next),
    release: () => control("release"),
    count: () => control("count"),
    /** Each has `path`, `headers`, `body`, `json`, `status`, `at`, `endedAt`, and `inFlight` at its arrival. */
    requests: async () =>
      (await control("requests")).map((request) => ({ ...request, json: JSON.parse(request.body) })),
    /** The bodies of the messages that a stand-in has sent on. */
    accepted: async () => (await hook.requests()).filter(({ accepted }) => accepted).map(({ json }) => json),
    /** The requests, once there are at least `count`. */
    async received(count = 1) {
      await eventually(async () => (await hook.count()) >= count, `${count} requests`);
      return hook.requests();
    },
  };
  await hook.reply(...replies);
  return hook;
}
