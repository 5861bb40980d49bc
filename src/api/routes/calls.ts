import * as z from "zod";
import { logRefusal, runAfter } from "../../after/accept.ts";
import { runBefore } from "../../before/run.ts";
import { afterCallSchema, beforeCallSchema } from "../../model/calls/call-schemas.ts";
import { demandSchemas } from "../../model/calls/demands.ts";
import { invalid } from "../../model/errors.ts";
import { anyObject, mutableFields } from "../../model/events/payloads.ts";
import { isJsonObject } from "../../model/json/json.ts";
import type { Bearer } from "../auth.ts";
import { failureResponse } from "../response.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const allowedView = z.object({
  is_allowed: z.literal(true),
  payload: anyObject.describe("With the mutations applied"),
  mutations: z
    .looseObject(mutableFields)
    .describe("What the caller saves: the user's fields, or the values at the type's `mutable` paths, nested"),
  ...z.object(demandSchemas).partial().shape,
  warnings: z
    .array(z.string())
    .optional()
    .describe("Parts of answers that were ignored, or that a later handler dropped. Absent if none"),
});

function keyHashOf(bearer: Bearer | undefined): string | undefined {
  return bearer?.admin === false ? bearer.keyHash : undefined;
}

function withIdempotencyHeader(body: unknown, request: Request): unknown {
  const key = request.headers.get("idempotency-key");
  if (key === null || !isJsonObject(body)) return body;
  if ((body.idempotency_key ?? key) === key) return { ...body, idempotency_key: key };
  const message = "differs from the header Idempotency-Key; give only one of them";
  throw invalid("InvalidInput", [{ path: "idempotency_key", message }]);
}

export function addCallRoutes(api: Api): void {
  addRoute(api, {
    operationId: "before",
    method: "post",
    path: "/v1/apps/{app}/before",
    summary: "Ask the handlers whether an operation may commit",
    access: "publish",
    params: appParams,
    body: beforeCallSchema,
    badBody: "handler",
    answer: allowedView,
    async handle({ env, ctx, params, body, bearer }) {
      const result = await runBefore(env, ctx, params.app, body, keyHashOf(bearer));
      if (!result.ok) return failureResponse(result);
      const { ok: _ok, ...allowed } = result;
      return allowed;
    },
  });

  addRoute(api, {
    operationId: "after",
    method: "post",
    path: "/v1/apps/{app}/events",
    summary: "Store the events of one committed operation, to be delivered",
    access: "publish",
    params: appParams,
    headers: z.object({ "Idempotency-Key": z.string().optional() }),
    body: afterCallSchema,
    badBody: "handler",
    status: 202,
    answer: z.object({
      events: z.array(z.object({ id: z.uuid(), seq: z.int(), type: z.string() })),
      duplicate: z.boolean(),
      warnings: z.array(z.string()),
    }),
    onFailure: (failure, app) => logRefusal(app, failure),
    handle: ({ env, params, body, bearer, request }) =>
      runAfter(env, params.app, withIdempotencyHeader(body, request), keyHashOf(bearer)),
  });
}
