import * as z from "zod";
import { anyObject } from "../../model/events/payloads.ts";
import type { Bytes } from "../../model/values/bytes.ts";
import { HOOK_NAMES } from "../../supabase/hooks.ts";
import { readBody } from "../request.ts";
import { type Api, addRoute, appParams } from "../route.ts";
import { activityView, readActivity } from "../supabase/activity.ts";
import { receiveHook } from "../supabase/receive.ts";

const hookView = z.looseObject({
  metadata: z.looseObject({
    name: z.enum(HOOK_NAMES),
    uuid: z.string().describe("A repeat with the same value sends no second mail"),
    ip_address: z.string().optional(),
  }),
});

const answerView = z.object({
  claims: anyObject.optional().describe("For `customize-access-token`: all claims, with those that handlers added"),
  error: z
    .object({ http_code: z.int(), message: z.string().min(1) })
    .optional()
    .describe("Fails the operation: 403 for a denial, 422 for a mistake in the set-up, 503 for any other failure"),
});

export function addSupabaseRoutes(api: Api): void {
  addRoute(api, {
    operationId: "receiveSupabaseHook",
    method: "post",
    path: "/v1/apps/{app}/sources/supabase",
    summary: "Take a hook of Supabase Auth, signed with a secret in `sources.supabase`",
    access: "public",
    // Any text, so that an id which no app can have gets the same 401 as an unknown one.
    params: z.object({ app: z.string() }),
    headers: z.object({ "webhook-id": z.string(), "webhook-timestamp": z.string(), "webhook-signature": z.string() }),
    signedBody: hookView,
    answer: answerView,
    handle: async ({ env, ctx, params, request }) =>
      receiveHook(env, ctx, params.app, request.headers, (await readBody(request)) as Bytes),
  });

  addRoute(api, {
    operationId: "getSupabaseActivity",
    method: "get",
    path: "/v1/apps/{app}/sources/supabase",
    summary: "Read when each of Supabase's hooks was last heard, and what last went wrong",
    access: "read",
    params: appParams,
    answer: activityView,
    handle: ({ env, params }) => readActivity(env, params.app),
  });
}
