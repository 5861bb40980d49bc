import type { NoCustomEvents } from "../events.ts";
import type { Delivery, NodeRequest } from "./delivery.ts";
import { dispatch, type EventFunctions } from "./dispatch.ts";
import { VerificationError } from "./error.ts";
import type { WebhookEvent } from "./event.ts";
import { type NodeResponse, writeToNode } from "./responses.ts";
import type { Secrets } from "./secrets.ts";
import { type VerifyOptions, verify } from "./verify.ts";

export interface ReceiverOptions<Custom = NoCustomEvents, Id = string> extends VerifyOptions {
  /** The handler's secret, or a list of which any may match. It may be unset during a build, but not for a request. */
  secret: Secrets | undefined | (() => Secrets | undefined | Promise<Secrets | undefined>);
  /** A function for each type that the handler acts on. */
  on: EventFunctions<Custom, Id>;
}

/** A whole handler. Its functions never throw, and need no `this`. */
export interface Receiver {
  /** For Next.js, Workers, Bun and Deno. */
  fetch(request: Request): Promise<Response>;
  /** For Express and `node:http`. It reads the body itself, so it goes above `express.json()`. */
  node(request: NodeRequest, response: NodeResponse): Promise<void>;
}

/** A 500, so that an AFTER event comes again. */
function failed(error: unknown, message: string): Response {
  console.error("authhooks: the receiver failed.", error);
  return Response.json({ error: { name: "InternalServerError", reason: "ReceiverFailed", message } }, { status: 500 });
}

/**
 * Verifies each request and calls the function for its type. A bad signature gets a 401, and a function that throws
 * a 500. An AFTER type without a function is acknowledged. A blocking type without a function or a verdict is denied,
 * and the service shows the handler as misconfigured.
 *
 * @example
 * const receiver = createReceiver({
 *   secret: process.env.WEBHOOK_SECRET,
 *   on: {
 *     before_user_create: (event) => (isInvited(event.payload.user) ? allow(event) : deny(event, "Invitation only.")),
 *     after_user_create: (event) => welcome(event.payload.user),
 *   },
 * });
 * export const POST = receiver.fetch; // Next.js
 * app.post("/hook", receiver.node); // Express
 */
export function createReceiver<Custom = NoCustomEvents, Id = string>(
  options: ReceiverOptions<NoInfer<Custom>, NoInfer<Id>>,
): Receiver {
  const { secret, on } = options;
  if (typeof on !== "object" || on === null) throw new TypeError("createReceiver: on is missing.");
  for (const [type, act] of Object.entries(on)) {
    if (type.includes("*")) throw new TypeError(`createReceiver: on takes exact types, and "${type}" is a pattern.`);
    if (act !== undefined && typeof act !== "function") {
      throw new TypeError(`createReceiver: on["${type}"] is not a function.`);
    }
  }

  async function answer(delivery: Delivery): Promise<Response> {
    let event: WebhookEvent;
    try {
      event = await verify(delivery, (typeof secret === "function" ? await secret() : secret) ?? [], options);
    } catch (error) {
      if (error instanceof VerificationError) return error.getResponse();
      // Only our own messages are shown: they name the remedy and quote nothing.
      const isOurs = error instanceof TypeError && error.message.startsWith("verify: ");
      return failed(error, isOurs ? error.message : "The request could not be verified. See the receiver's log.");
    }
    return dispatch(on, event, delivery).catch((error: unknown) =>
      failed(error, `The function for ${event.type} threw. See the receiver's log.`),
    );
  }

  return { fetch: answer, node: async (request, response) => writeToNode(await answer(request), response) };
}
