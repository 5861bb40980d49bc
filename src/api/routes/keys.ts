import * as z from "zod";
import { callApp } from "../../app/client.ts";
import { SCOPES } from "../../model/admin/scopes.ts";
import { timeView } from "../../model/admin/views.ts";
import { newAppKey } from "../auth.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const scopesSchema = z.array(z.enum(SCOPES)).min(1);
const keyView = z.object({ id: z.uuid(), scopes: scopesSchema, created_at: timeView });

export function addKeyRoutes(api: Api): void {
  addRoute(api, {
    operationId: "createKey",
    method: "post",
    path: "/v1/apps/{app}/keys",
    summary: "Create a key for the app; it is shown only here",
    access: "admin",
    params: appParams,
    body: z.strictObject({ scopes: scopesSchema }),
    status: 201,
    answer: keyView.extend({ key: z.string() }),
    async handle({ env, params, body }) {
      const { key, hash } = await newAppKey(params.app);
      return { ...(await callApp(env, params.app, "addKey", hash, body.scopes)), key };
    },
  });

  addRoute(api, {
    operationId: "listKeys",
    method: "get",
    path: "/v1/apps/{app}/keys",
    summary: "List the app's keys",
    access: "admin",
    params: appParams,
    answer: z.object({ keys: z.array(keyView) }),
    handle: async ({ env, params }) => ({ keys: await callApp(env, params.app, "listKeys") }),
  });

  addRoute(api, {
    operationId: "deleteKey",
    method: "delete",
    path: "/v1/apps/{app}/keys/{id}",
    summary: "Revoke a key",
    access: "admin",
    params: appParams.extend({ id: z.string() }),
    handle: ({ env, params }) => callApp(env, params.app, "removeKey", params.id),
  });
}
