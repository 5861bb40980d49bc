import * as z from "zod";
import { callApp } from "../../app/client.ts";
import { checkFilter, filterSchema } from "../../model/admin/list-filter.ts";
import { replayView } from "../../model/admin/replay-views.ts";
import { idSchema } from "../../model/values/validation.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const replayRoute = { path: "/v1/apps/{app}/replays/{id}", params: appParams.extend({ id: z.string() }) };

export function addReplayRoutes(api: Api): void {
  addRoute(api, {
    operationId: "startReplay",
    method: "post",
    path: "/v1/apps/{app}/replays",
    summary: "Open new deliveries for the events that match a filter",
    access: "manage",
    params: appParams,
    body: z.strictObject({ filter: filterSchema, handler: idSchema.nullish() }),
    status: 202,
    answer: replayView,
    handle({ env, params, body }) {
      checkFilter(body.filter, "filter.status");
      return callApp(env, params.app, "startReplay", body.filter, body.handler ?? undefined);
    },
  });

  addRoute(api, {
    operationId: "listReplays",
    method: "get",
    path: "/v1/apps/{app}/replays",
    summary: "List running and recent replays, newest first",
    access: "read",
    params: appParams,
    answer: z.object({ replays: z.array(replayView) }),
    handle: async ({ env, params }) => ({ replays: await callApp(env, params.app, "listReplays") }),
  });

  addRoute(api, {
    operationId: "getReplay",
    method: "get",
    ...replayRoute,
    summary: "Read a replay's progress",
    access: "read",
    answer: replayView,
    handle: ({ env, params }) => callApp(env, params.app, "readReplay", params.id),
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
