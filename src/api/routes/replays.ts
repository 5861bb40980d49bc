import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { checkFilter, type EventFilter, filterSchema } from "../../model/admin/list-filter.ts";
import { type ReplayView, replayPreviewView, replayView } from "../../model/admin/replay-views.ts";
import { idSchema } from "../../model/values/validation.ts";
import type { Env } from "../../platform/env.ts";
import { requireFilterSupport } from "../filter-support.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const replayRoute = { path: "/v1/apps/{app}/replays/{id}", params: appParams.extend({ id: z.string() }) };

const replaySchema = z.strictObject({
  filter: filterSchema,
  handler: idSchema.nullish().describe("Absent: each event's recipients that have not accepted it"),
  include_cancelled: z.boolean().default(true).describe("Also open deliveries that were cancelled"),
  include_secrets: z.boolean().default(true).describe("Also send events with secret fields, such as reset links"),
});

async function toArguments(
  env: Env,
  app: string,
  { filter, handler, include_cancelled, include_secrets }: z.output<typeof replaySchema>,
): Promise<[EventFilter, string | undefined, { skipCancelled: boolean; skipSecrets: boolean }]> {
  checkFilter(filter, "filter.status");
  await requireFilterSupport(env, app, filter);
  return [filter, handler ?? undefined, { skipCancelled: !include_cancelled, skipSecrets: !include_secrets }];
}

/** For some minutes after a deploy, an object on an earlier release answers without `waiting_on`. */
function withDefaults(replay: ReplayView): ReplayView {
  return { ...replay, waiting_on: replay.waiting_on ?? null };
}

export function addReplayRoutes(api: Api): void {
  addRoute(api, {
    operationId: "startReplay",
    method: "post",
    path: "/v1/apps/{app}/replays",
    summary: "Open new deliveries for the events that match a filter",
    access: "manage",
    params: appParams,
    body: replaySchema,
    status: 202,
    answer: replayView,
    async handle({ env, params: { app }, body }) {
      // An object on version 1 would ignore the two choices and send everything. It fails this call instead.
      const operation = body.include_cancelled && body.include_secrets ? "startReplay" : "startNarrowReplay";
      return withDefaults(await callApp(env, app, operation, ...(await toArguments(env, app, body))));
    },
  });

  addRoute(api, {
    operationId: "previewReplay",
    method: "post",
    path: "/v1/apps/{app}/replays/preview",
    summary: "Count what a replay would send, and send nothing",
    access: "manage",
    params: appParams,
    body: replaySchema,
    answer: replayPreviewView,
    handle: async ({ env, params: { app }, body }) =>
      callApp(env, app, "previewReplay", ...(await toArguments(env, app, body))),
  });

  addRoute(api, {
    operationId: "listReplays",
    method: "get",
    path: "/v1/apps/{app}/replays",
    summary: "List running and recent replays, newest first",
    access: "read",
    params: appParams,
    answer: z.object({ replays: z.array(replayView) }),
    handle: async ({ env, params }) => ({ replays: (await callApp(env, params.app, "listReplays")).map(withDefaults) }),
  });

  addRoute(api, {
    operationId: "getReplay",
    method: "get",
    ...replayRoute,
    summary: "Read a replay's progress",
    access: "read",
    answer: replayView,
    handle: ({ env, params }) => callApp(env, params.app, "readReplay", params.id).then(withDefaults),
  });

  addRoute(api, {
    operationId: "cancelReplay",
    method: "delete",
    ...replayRoute,
    summary: "Stop a replay; the deliveries it has opened go on",
    access: "manage",
    handle: ({ env, params }) => callApp(env, params.app, "cancelReplay", params.id),
  });
}
