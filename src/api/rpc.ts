import { WorkerEntrypoint } from "cloudflare:workers";
import * as z from "zod";
import { logRefusal, runAfter } from "../after/accept.ts";
import { runBefore } from "../before/run.ts";
import type { AfterCall, AfterResult, BeforeCall, BeforeResult } from "../model/calls/calls.ts";
import { ServiceError } from "../model/errors.ts";
import type { Id } from "../model/events/ids.ts";
import { isJsonObject } from "../model/json/json.ts";
import { ID_PATTERN } from "../model/limits.ts";
import { idSchema, validate } from "../model/values/validation.ts";
import type { Env } from "../platform/env.ts";
import { toFailure } from "../platform/failures.ts";

const addressedSchema = z.object({ app: idSchema });

/** Splits `app` off a call, and checks it against the binding's `props.apps`. */
function admit(input: unknown, props: unknown): { app: string; call: unknown } {
  const { app, ...call } = isJsonObject(input) ? input : { app: undefined };
  if (typeof app !== "string" || !ID_PATTERN.test(app)) validate(addressedSchema, input);
  const apps = isJsonObject(props) ? props.apps : undefined;
  // Anything but a list that names the app shuts it out, so a mistyped `apps` fails closed.
  if (apps !== undefined && !(Array.isArray(apps) && apps.includes(app))) {
    throw new ServiceError("AccessDenied", `The app "${app}" is not in the list props.apps of this service binding.`);
  }
  return { app: app as string, call };
}

/**
 * The entrypoint that an auth worker binds to. Its methods do not throw: a failure is `{ok: false, status, error}`.
 *
 * @example
 * const result = await env.WEBHOOKS.before({ app: "shop", type: "before_user_create", payload });
 * if (!result.ok) return Response.json({ error: result.error }, { status: result.status });
 */
export class Webhooks extends WorkerEntrypoint<Env> {
  /** Asks the app's handlers whether an operation may commit. */
  async before(input: BeforeCall<Id> & { app: string }): Promise<BeforeResult> {
    try {
      const { app, call } = admit(input, this.ctx.props);
      return await runBefore(this.env, this.ctx, app, call);
    } catch (error) {
      return toFailure(error, input?.app);
    }
  }

  /** Stores the events of one committed operation, to be delivered. */
  async after(input: AfterCall<Id> & { app: string }): Promise<AfterResult> {
    try {
      const { app, call } = admit(input, this.ctx.props);
      return { ok: true, ...(await runAfter(this.env, app, call)) };
    } catch (error) {
      const failure = toFailure(error, input?.app);
      logRefusal(input?.app, failure);
      return failure;
    }
  }
}
