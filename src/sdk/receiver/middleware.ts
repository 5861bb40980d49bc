import type { Context, MiddlewareHandler } from "hono";
import type { NoCustomEvents } from "../events.ts";
import { VerificationError } from "./error.ts";
import type { WebhookEvent } from "./event.ts";
import type { Secrets } from "./secrets.ts";
import { type VerifyOptions, verify } from "./verify.ts";

/**
 * `verify` as Hono middleware. It puts the event in `c.var.event`, and answers 401 to any other request.
 *
 * @example
 * app.post("/hook", verifyWebhook((c) => c.env.WEBHOOK_SECRET), (c) => allow(c.var.event));
 */
export function verifyWebhook<Custom = NoCustomEvents, Id = string>(
  secrets: Secrets | ((c: Context) => Secrets | Promise<Secrets>),
  options?: VerifyOptions,
): MiddlewareHandler<{ Variables: { event: WebhookEvent<Custom, Id> } }> {
  return async (c, next) => {
    const { raw } = c.req;
    // If an earlier middleware has read the body, Hono has kept it.
    const delivery = raw.bodyUsed ? { headers: raw.headers, body: await c.req.arrayBuffer() } : raw;
    try {
      const given = typeof secrets === "function" ? await secrets(c) : secrets;
      c.set("event", await verify<Custom, Id>(delivery, given, options));
    } catch (error) {
      if (error instanceof VerificationError) return error.getResponse();
      throw error;
    }
    return next();
  };
}
