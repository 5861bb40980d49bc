import * as z from "zod";
import { callApp } from "../../app-client.ts";
import type { AppDocument } from "../../config/app-config.ts";
import { findHandler } from "../../config/revise.ts";
import { handlerPatchSchema, handlerPutSchema, rotationSchema } from "../../config/schema.ts";
import { testView, timeView } from "../../model/admin/views.ts";
import { invalid } from "../../model/errors.ts";
import { isOneAddress } from "../../model/messages/mailbox.ts";
import { idSchema } from "../../model/values/validation.ts";
import type { Warned } from "../../protocol/admin.ts";
import { requireThisRelease } from "../request-release.ts";
import { type Api, addRoute, appParams } from "../route.ts";
import { testHandler } from "../test-call.ts";
import { guardedWrite, handlerView, shownTo, warningsView, writeOptions, writeWithSecrets } from "./config-writes.ts";
import { addMessageRoutes } from "./messages.ts";

const handlerRoute = { path: "/v1/apps/{app}/handlers/{id}", params: appParams.extend({ id: idSchema }) };
const secretView = z.object({
  secret: z.string().describe("As configured; its UTF-8 bytes key the body signature"),
  standard_secret: z.string().describe("The `whsec_` form, for Standard Webhooks verifiers"),
  previous_expires_at: timeView.nullable().describe("Until when the secret before the last rotation also signs"),
});

function handlerOf({ handlers, version, warnings }: Warned<AppDocument>, id: string): z.output<typeof handlerView> {
  return { ...findHandler(handlers, id), version, warnings };
}

/** The body without what an answer adds, and with the id of the path. */
function addressedTo<Body extends { id?: string; version?: unknown; warnings?: unknown }>(
  id: string,
  body: Body,
): Omit<Body, "version" | "warnings"> & { id: string } {
  const { version: _version, warnings: _warnings, ...fields } = body;
  if ((body.id ?? id) === id) return { ...fields, id };
  throw invalid("InvalidConfig", [
    { path: "id", message: `must be "${id}", as in the path; a handler cannot be renamed` },
  ]);
}

export function addHandlerRoutes(api: Api): void {
  addRoute(api, {
    operationId: "getHandler",
    method: "get",
    ...handlerRoute,
    summary: "Read one handler",
    access: "read",
    answer: handlerView,
    handle: async ({ env, params, scopes }) =>
      handlerOf(shownTo(scopes, await callApp(env, params.app, "readConfig")), params.id),
  });

  addRoute(api, {
    operationId: "putHandler",
    method: "put",
    ...handlerRoute,
    summary: "Add a handler at the end, or replace it in its place",
    access: "manage",
    ...writeWithSecrets,
    body: handlerPutSchema,
    answer: handlerView,
    async handle(call) {
      const { app, id } = call.params;
      await requireThisRelease(call.env, app, { handlers: [call.body] }, call.query);
      const edit = { kind: "put", id, handler: addressedTo(id, call.body) } as const;
      return handlerOf(await callApp(call.env, app, "editHandler", edit, writeOptions(call)), id);
    },
  });

  addRoute(api, {
    operationId: "patchHandler",
    method: "patch",
    ...handlerRoute,
    summary: "Change some fields of a handler",
    access: "manage",
    ...writeWithSecrets,
    body: handlerPatchSchema,
    answer: handlerView,
    async handle(call) {
      const { app, id } = call.params;
      await requireThisRelease(call.env, app, { handlers: [call.body] }, call.query);
      const edit = { kind: "patch", id, patch: addressedTo(id, call.body) } as const;
      return handlerOf(await callApp(call.env, app, "editHandler", edit, writeOptions(call)), id);
    },
  });

  addRoute(api, {
    operationId: "deleteHandler",
    method: "delete",
    ...handlerRoute,
    summary: "Remove a handler",
    access: "manage",
    ...guardedWrite,
    async handle(call) {
      await callApp(
        call.env,
        call.params.app,
        "editHandler",
        { kind: "remove", id: call.params.id },
        writeOptions(call),
      );
    },
  });

  addRoute(api, {
    operationId: "getSecret",
    method: "get",
    ...handlerRoute,
    path: `${handlerRoute.path}/secret`,
    summary: "Read a handler's signing secret",
    access: "manage",
    answer: secretView,
    handle: ({ env, params }) => callApp(env, params.app, "readSecret", params.id),
  });

  addRoute(api, {
    operationId: "rotateSecret",
    method: "post",
    ...handlerRoute,
    path: `${handlerRoute.path}/rotate-secret`,
    summary: "Give a handler a new secret; the old one keeps signing for a grace period",
    access: "manage",
    headers: guardedWrite.headers,
    body: rotationSchema.prefault({}),
    answer: secretView.extend({ version: z.int(), warnings: warningsView }),
    handle: (call) => callApp(call.env, call.params.app, "rotateSecret", call.params.id, call.body, writeOptions(call)),
  });

  addRoute(api, {
    operationId: "testHandler",
    method: "post",
    ...handlerRoute,
    path: `${handlerRoute.path}/test`,
    summary: "Send a handler a sample event and show the exchange",
    access: "manage",
    body: z
      .strictObject({
        type: z.string().max(128).optional(),
        to: z
          .string()
          .trim()
          .refine(isOneAddress, "must be exactly one email address")
          .optional()
          .describe("For a mail format, where it is required: who gets the test mail"),
      })
      .prefault({}),
    answer: testView,
    handle: ({ env, params, body }) => testHandler(env, params.app, params.id, body),
  });
  addMessageRoutes(api);
}
