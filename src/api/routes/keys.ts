import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { type AppKey, SCOPES } from "../../model/admin/scopes.ts";
import { timeView } from "../../model/admin/views.ts";
import { newAppKey } from "../auth.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const scopesSchema = z
  .array(z.enum(SCOPES))
  .min(1)
  .describe(
    "`publish` for the two calls; `read` for every GET but secrets and keys; `manage` for `read` and all writes",
  );
const nameSchema = z
  .string()
  .trim()
  .max(100)
  .refine((name) => !/\p{Cc}/u.test(name), "must be one line, without control characters")
  .nullable()
  .describe("What the key is for");
const keyView = z.object({
  id: z.uuid(),
  name: nameSchema,
  scopes: scopesSchema,
  created_at: timeView,
  last_used_at: timeView.nullable().describe("The start of the hour in which the key was last used"),
});

function toKeyView({ id, name = null, scopes, created_at, last_used_at }: AppKey): z.output<typeof keyView> {
  return { id, name, scopes, created_at, last_used_at: last_used_at ?? null };
}

export function addKeyRoutes(api: Api): void {
  addRoute(api, {
    operationId: "createKey",
    method: "post",
    path: "/v1/apps/{app}/keys",
    summary: "Create a key for the app; it is shown only here",
    access: "admin",
    params: appParams,
    body: z.strictObject({ scopes: scopesSchema, name: nameSchema.optional() }),
    status: 201,
    answer: keyView.extend({ key: z.string() }),
    async handle({ env, params, body }) {
      const { key, hash } = await newAppKey(params.app);
      return { ...toKeyView(await callApp(env, params.app, "addKey", hash, body.scopes, body.name || null)), key };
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
    handle: async ({ env, params }) => ({ keys: (await callApp(env, params.app, "listKeys")).map(toKeyView) }),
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
