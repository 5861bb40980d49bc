/** Calls a receiver's function for an event, and makes sure that only a verdict lets an operation through. */
import type { Denial } from "../../model/calls/calls.ts";
import { BUILT_INS } from "../../model/events/catalog.ts";
import { BLOCKING_PREFIX } from "../../model/events/declaration.ts";
import { isJsonObject } from "../../model/json/json.ts";
import type { Bytes } from "../../model/values/bytes.ts";
import type { IsBlocking, TypeName } from "../events.ts";
import { allowAsGiven, type BeforeEvent, deny, misconfigured } from "./answers.ts";
import { type Delivery, headerOf } from "./delivery.ts";
import { type EventOf, parseObject, type WebhookEvent } from "./event.ts";
import { isResponse, responseBody, withBody } from "./responses.ts";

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

/** Whether the service will read it as what its author meant: a verdict, or a failure of the handler. */
function standsAlone(response: Response, bytes: Bytes | undefined, { format }: WebhookEvent): boolean {
  const { ok, status } = response;
  if (status === 429 || status >= 500) return true;
  if (!bytes) return false;
  if ("toJSON" in response) return true;
  const text = new TextDecoder().decode(bytes);
  const body = parseObject(text);
  if (format !== "skygear-next") return typeof body?.is_allowed === "boolean";
  if (ok) return text.trim() === "" || body !== undefined;
  return !NEVER_DENY.includes(status) && Boolean(body?.message ?? body?.error);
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

function whyNoVerdict(type: string, hasFunction: boolean, isUnreadable: boolean): string {
  if (!hasFunction) return `The receiver has no function for ${type}. Add one, or take the type out of its events.`;
  const subject = `The receiver's function for ${type}`;
  if (isUnreadable) return `${subject} gave a Response whose body was already read, or failed. Return a new one.`;
  return `${subject} gave no verdict. A blocking type needs allow(), mutate() or deny().`;
}

export async function dispatch(on: object, event: WebhookEvent, delivery: Delivery): Promise<Response> {
  const act = (on as Record<string, (event: WebhookEvent) => unknown>)[event.type];
  // An app may name a type `constructor` or `valueOf`.
  const hasFunction = act !== undefined && act !== Reflect.get(Object.prototype, event.type);
  const result = hasFunction ? await resultOf(() => act.call(on, event)) : undefined;
  const blocking = isBlocking(event, delivery);
  const body = isResponse(result) ? await responseBody(result) : undefined;
  if (isResponse(result)) {
    const asksForRetry = blocking === undefined && !result.ok && result.status !== 403;
    if (blocking === false || asksForRetry || standsAlone(result, body, event)) return withBody(result, body);
  }
  if (blocking === false) return new Response(null, { status: 204 });
  // A function in JavaScript may give the answer's body in place of the helpers' `Response`.
  if (isJsonObject(result) && result.is_allowed === true) return allowAsGiven(event, result);
  if (isJsonObject(result) && result.is_allowed === false) {
    return deny(event as BeforeEvent, result as Partial<Denial>, result.data);
  }
  // For a type that turns out not to block, this 200 is an acknowledgement like any other.
  const denial = misconfigured(event, whyNoVerdict(event.type, hasFunction, isResponse(result) && !body));
  // A 403 stays one, so that it denies a blocking type and acknowledges no other.
  const keepsStatus = blocking === undefined && isResponse(result) && result.status === 403;
  return keepsStatus ? new Response(denial.body, { status: 403, headers: denial.headers }) : denial;
}
