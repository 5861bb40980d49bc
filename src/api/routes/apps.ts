import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { appSchema } from "../../config/schema.ts";
import { listApps } from "../../deployment/app-list.ts";
import { statsView, windowSchema, withStatsDefaults } from "../../model/admin/stats-views.ts";
import { reencryptionView } from "../../model/admin/storage-views.ts";
import { timeView } from "../../model/admin/views.ts";
import { ID_PATTERN } from "../../model/limits.ts";
import { isoTime } from "../../model/values/time.ts";
import { idSchema } from "../../model/values/validation.ts";
import { openVault } from "../../platform/vault.ts";
import { fromCursor, nextCursorView, pageFields, toCursor } from "../paging.ts";
import { requireRelease3, requireThisRelease } from "../request-release.ts";
import { type Api, addRoute, appParams } from "../route.ts";
import { appView, guardedWrite, shownTo, warningsView, writeOptions, writeWithSecrets } from "./config-writes.ts";

export function addAppRoutes(api: Api): void {
  addRoute(api, {
    operationId: "listApps",
    method: "get",
    path: "/v1/apps",
    summary: "List apps by id",
    access: "admin",
    query: z.strictObject(pageFields),
    answer: z.object({
      apps: z.array(z.object({ id: z.string(), created_at: timeView })),
      next_cursor: nextCursorView,
    }),
    async handle({ env, query: { cursor, limit } }) {
      const found = await listApps(env, fromCursor("apps", cursor, ID_PATTERN) ?? "", limit + 1);
      const apps = found.slice(0, limit).map(({ id, createdAt }) => ({ id, created_at: isoTime(createdAt) }));
      return { apps, next_cursor: toCursor("apps", found.length > limit ? apps.at(-1)?.id : null) };
    },
  });

  addRoute(api, {
    operationId: "getApp",
    method: "get",
    path: "/v1/apps/{app}",
    summary: "Read an app's configuration",
    access: "read",
    params: appParams,
    answer: appView,
    handle: async ({ env, params, scopes }) => shownTo(scopes, await callApp(env, params.app, "readConfig")),
  });

  addRoute(api, {
    operationId: "putApp",
    method: "put",
    path: "/v1/apps/{app}",
    summary: "Create an app (ADMIN_TOKEN only) or replace its configuration",
    access: "manage",
    params: appParams,
    ...writeWithSecrets,
    body: appSchema,
    answer: appView,
    async handle(call) {
      await requireThisRelease(call.env, call.params.app, call.body, call.query);
      // An object that still runs release 1 would store `warnings` as a setting.
      const { warnings: _warnings, ...input } = call.body;
      return callApp(call.env, call.params.app, "putConfig", call.params.app, input, writeOptions(call));
    },
  });

  addRoute(api, {
    operationId: "previewApp",
    method: "post",
    path: "/v1/apps/{app}/preview",
    summary: "Judge a configuration as a PUT would, with the same errors and warnings, and store nothing",
    access: "manage",
    params: appParams,
    ...writeWithSecrets,
    body: appSchema,
    answer: z.object({
      would_change: z.boolean().describe("Whether the PUT would make a new version"),
      warnings: warningsView,
    }),
    async handle(call) {
      await requireRelease3(call.env, call.params.app);
      return callApp(call.env, call.params.app, "previewConfig", call.params.app, call.body, writeOptions(call));
    },
  });

  addRoute(api, {
    operationId: "deleteApp",
    method: "delete",
    path: "/v1/apps/{app}",
    summary: "Delete an app with its events and keys",
    access: "admin",
    params: appParams,
    ...guardedWrite,
    handle: (call) => callApp(call.env, call.params.app, "deleteApp", writeOptions(call)),
  });

  addRoute(api, {
    operationId: "getStats",
    method: "get",
    path: "/v1/apps/{app}/stats",
    summary: "Read the backlog, and each handler's health, counts and latency",
    access: "read",
    params: appParams,
    query: z.strictObject({
      window: windowSchema.default("24h"),
      handler: idSchema.optional().describe("Limits `series` to this handler"),
    }),
    answer: statsView,
    handle: async ({ env, params, query }) =>
      withStatsDefaults(await callApp(env, params.app, "readStats", query.window, query.handler)),
  });

  addRoute(api, {
    operationId: "getEncryptionKeys",
    method: "get",
    path: "/v1/encryption-keys",
    summary: "Read the ids of the encryption keys that the Worker has",
    access: "admin",
    answer: z.object({
      key_id: z.string().describe("Of ENCRYPTION_KEY; it does not reveal the key"),
      previous_key_id: z.string().nullable().describe("Of ENCRYPTION_KEY_PREVIOUS, if that is set"),
    }),
    async handle({ env }) {
      const { keyId, previousKeyId } = await openVault(env);
      return { key_id: keyId, previous_key_id: previousKeyId };
    },
  });

  addRoute(api, {
    operationId: "reencrypt",
    method: "post",
    path: "/v1/apps/{app}/reencrypt",
    summary: "Move some of the app's secrets to the current ENCRYPTION_KEY; repeat until `done`",
    access: "admin",
    params: appParams,
    body: z
      .strictObject({
        key_id: z
          .string()
          .min(1)
          .max(64)
          .optional()
          .describe("Do nothing, and answer 409, unless the app holds this key"),
      })
      .prefault({}),
    answer: reencryptionView,
    handle: ({ env, params, body }) => callApp(env, params.app, "reencrypt", body.key_id),
  });
}
