import type { Mutations } from "../../model/events/mutations.ts";
import { isJsonObject, stringifyJson } from "../../model/json/json.ts";
import type { WebhookEvent } from "./event.ts";

/** The answers need the event because `skygear-next` handlers answer in a way of their own. */
type AnyEvent = Pick<WebhookEvent, "format">;
type BeforeEvent = AnyEvent & { type: `before_${string}` };

function json(body: object, status = 200): Response {
  return new Response(stringifyJson(body), { status, headers: { "content-type": "application/json" } });
}

/**
 * Lets the operation go on. It also acknowledges an AFTER event, so it can end any handler.
 *
 * @example
 * return allow(event);
 */
export function allow(event: AnyEvent): Response {
  return event.format === "skygear-next" ? new Response(null, { status: 204 }) : json({ is_allowed: true });
}

/**
 * Lets the operation go on with these fields of the user set. Each replaces the field whole.
 *
 * @example
 * return mutate(event, { metadata: { ...event.payload.user.metadata, plan: "trial" } });
 */
export function mutate(event: BeforeEvent, mutations: Mutations): Response {
  return json(event.format === "skygear-next" ? mutations : { is_allowed: true, mutations });
}

/**
 * Fails the operation. The end user may see `reason` and `data`. The format `skygear-next` carries only `data.code`.
 *
 * @example
 * return deny(event, "Sign-ups are closed.", { reopens: "Monday" });
 */
export function deny(event: BeforeEvent, reason: string, data?: unknown): Response {
  // An empty reason must still deny: a throw would be a 500, which `on_failure: "allow"` lets through.
  const text = /\S/.test(reason ?? "") ? String(reason) : "Denied.";
  if (event.format !== "skygear-next") return json({ is_allowed: false, reason: text, data });
  return json({ message: text, code: isJsonObject(data) ? data.code : undefined }, 403);
}
