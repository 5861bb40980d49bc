/** Calls a receiver's function for an event, and makes sure that only a verdict lets an operation through. */
import type { Demands, Denial } from "../../model/calls/calls.ts";
import { BUILT_INS } from "../../model/events/catalog.ts";
import { BLOCKING_PREFIX } from "../../model/events/declaration.ts";
import type { UserMutations } from "../../model/events/mutations.ts";
import { isJsonObject } from "../../model/json/json.ts";
import type { IsBlocking, TypeName } from "../events.ts";
import { allow, type BeforeEvent, deny, mutate } from "./answers.ts";
import { type Delivery, headerOf } from "./delivery.ts";
import { type EventOf, parseObject, type WebhookEvent } from "./event.ts";

/** The format `skygear-next` takes these for a wrong URL or secret, whatever the body says. */
const NEVER_DENY = [401, 404, 405];

/** A blocking type's function gives `allow`, `mutate`, `addClaims` or `deny`. An AFTER type's need give nothing. */
export type EventFunctions<Custom, Id> = {
  [Type in TypeName<Custom>]?: (
    event: EventOf<Custom, Id, Type>,
  ) => IsBlocking<Custom, Type> extends true ? Response | Promise<Response> : unknown;
};

/** `undefined` for an app's own type without the prefix, since its declaration is not in the request. */
function isBlocking({ type, format }: WebhookEvent, delivery: Delivery): boolean | undefined {
  if (format === "gel") return false;
  if (format === "skygear-next") return headerOf(delivery, "x-skygear-webhook-async") !== "TRUE";
  return BUILT_INS.get(type)?.blocking ?? (type.startsWith(BLOCKING_PREFIX) || undefined);
}

/** Not `instanceof`: some Node frameworks put a class of their own in place of the global one. */
function isResponse(value: unknown): value is Response {
  return typeof (value as Response | undefined)?.clone === "function" && "status" in (value as Response);
}

/** Whether the service will read it as what its author meant: a verdict, or a failure of the handler. */
async function standsAlone(response: Response, { format }: WebhookEvent): Promise<boolean> {
  const { ok, status } = response;
  if ("toJSON" in response || status === 429 || status >= 500) return true;
  const text = await response.clone().text();
  const body = parseObject(text);
  if (format !== "skygear-next") return typeof body?.is_allowed === "boolean";
  if (ok) return text.trim() === "" || body !== undefined;
  return !NEVER_DENY.includes(status) && Boolean(body?.message ?? body?.error);
}

/** The answer's body, which a function in JavaScript may give in place of the helpers' `Response`. */
type Verdict = { is_allowed: boolean; mutations?: UserMutations } & Partial<Denial> & Demands;

function answerWith(event: BeforeEvent, verdict: Verdict): Response {
  if (!verdict.is_allowed) return deny(event, verdict, verdict.data);
  return verdict.mutations ? mutate(event, verdict.mutations) : allow(event, verdict);
}

/** A denial that is thrown is still a denial. Any other error is the caller's to answer. */
async function resultOf(act: () => unknown): Promise<unknown> {
  try {
    return await act();
  } catch (thrown) {
    if (isResponse(thrown)) return thrown;
    throw thrown;
  }
}

export async function dispatch(on: object, event: WebhookEvent, delivery: Delivery): Promise<Response> {
  const act = (on as Record<string, (event: WebhookEvent) => unknown>)[event.type];
  // An app may name a type `constructor` or `valueOf`.
  const hasFunction = act !== undefined && act !== Reflect.get(Object.prototype, event.type);
  const result = hasFunction ? await resultOf(() => act.call(on, event)) : undefined;
  const blocking = isBlocking(event, delivery);
  if (isResponse(result)) {
    const asksForRetry = blocking === undefined && !result.ok && result.status !== 403;
    if (blocking === false || asksForRetry || (await standsAlone(result, event))) return result;
  }
  if (blocking === false) return new Response(null, { status: 204 });
  if (isJsonObject(result) && typeof result.is_allowed === "boolean") {
    return answerWith(event as BeforeEvent, result as unknown as Verdict);
  }
  // For a type that turns out not to block, this 200 is an acknowledgement like any other.
  const reason = hasFunction
    ? `The receiver's function for ${event.type} gave no verdict. A blocking type needs allow(), mutate() or deny().`
    : `The receiver has no function for ${event.type}.`;
  const denial = deny(event as BeforeEvent, reason);
  // A 403 stays one, so that it denies a blocking type and acknowledges no other.
  const keepsStatus = blocking === undefined && isResponse(result) && result.status === 403;
  return keepsStatus ? new Response(denial.body, { status: 403, headers: denial.headers }) : denial;
}
