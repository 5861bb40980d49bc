import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { timeView } from "../../model/admin/views.ts";
import { isoTime } from "../../model/values/time.ts";
import { fromCursor, nextCursorView, pageFields, toCursor } from "../paging.ts";
import { type Api, addRoute, appParams } from "../route.ts";
import { appView, guardedWrite, shownTo, writeOptions } from "./config-writes.ts";

const versionParams = appParams.extend({ n: z.int().min(0) });

export function addVersionRoutes(api: Api): void {
  addRoute(api, {
    operationId: "listVersions",
    method: "get",
    path: "/v1/apps/{app}/versions",
    summary: "List the configuration's versions, newest first",
    access: "read",
    params: appParams,
    query: z.strictObject(pageFields),
    answer: z.object({
      versions: z.array(
        z.object({
          version: z.int(),
          created_at: timeView,
          actor: z.string().nullable().describe("`admin`, `service` or a key's id; null if it was not recorded"),
        }),
      ),
      next_cursor: nextCursorView,
    }),
    async handle({ env, params, query: { cursor, limit } }) {
      const below = Number(fromCursor("versions", cursor) ?? Number.MAX_SAFE_INTEGER);
      const found = await callApp(env, params.app, "listVersions", below, limit);
      const last = found.at(-1)?.version ?? 1;
      const versions = found.map(({ version, createdAt, actor = null }) => ({
        version,
        created_at: isoTime(createdAt),
        actor,
      }));
      return { versions, next_cursor: toCursor("versions", last > 1 ? last : null) };
    },
  });

  addRoute(api, {
    operationId: "getVersion",
    method: "get",
    path: "/v1/apps/{app}/versions/{n}",
    summary: "Read one version of the configuration",
    access: "read",
    params: versionParams,
    answer: appView,
    handle: async ({ env, params, scopes }) => shownTo(scopes, await callApp(env, params.app, "readVersion", params.n)),
  });

  addRoute(api, {
    operationId: "restoreVersion",
    method: "post",
    path: "/v1/apps/{app}/versions/{n}/restore",
    summary: "Make an earlier version the newest, keeping current secrets",
    access: "manage",
    params: versionParams,
    ...guardedWrite,
    answer: appView.extend({}).meta({ id: "RestoredApp" }),
    handle: (call) => callApp(call.env, call.params.app, "restoreVersion", call.params.n, writeOptions(call)),
  });
}
