/** What the routes that read and write configuration share. */
import * as z from "zod";
import type { AppDocument } from "../../config/app-config.ts";
import { appSchema, handlerSchema, rotationSchema } from "../../config/schema.ts";
import type { Scope } from "../../model/admin/scopes.ts";
import { MAX_CONFIG_BODY_BYTES } from "../../model/limits.ts";
import { rulesSchema } from "../../model/rules/schema.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import type { WriteOptions } from "../../protocol/admin.ts";
import type { Bearer } from "../auth.ts";
import { readIfMatch } from "../request.ts";

export const guardedWrite = {
  headers: z.object({ "If-Match": z.string().optional().describe("The version that was read; 412 if it has changed") }),
  query: z.strictObject({ force: z.boolean().default(false).describe("Cancel the deliveries that this would strand") }),
  badBody: "InvalidConfig",
} as const;

/** A write whose body may give handlers their secrets. */
export const writeWithSecrets = {
  ...guardedWrite,
  query: z.strictObject({
    force: z
      .boolean()
      .default(false)
      .describe("Cancel the deliveries that this would strand, and accept a secret that was rotated away"),
    grace_seconds: rotationSchema.shape.grace_seconds
      .unwrap()
      .optional()
      .describe("Makes a change of secret a rotation: the old secret also signs for this long"),
  }),
  maxBodyBytes: MAX_CONFIG_BODY_BYTES,
} as const;

interface WriteCall {
  request: Request;
  bearer?: Bearer;
  query: { force?: boolean; grace_seconds?: number };
}

export function writeOptions({ bearer, query, request }: WriteCall): WriteOptions {
  return {
    admin: bearer?.admin === true,
    keyHash: bearer?.admin === false ? bearer.keyHash : undefined,
    force: query.force === true,
    graceSeconds: query.grace_seconds,
    ifMatch: readIfMatch(request),
  };
}

export const warningsView = z
  .array(z.string())
  .optional()
  .describe("What a write has accepted but may not be meant; left out when there is nothing");
const answerFields = { version: z.int().describe("Rises with each change"), warnings: warningsView };

export const appView = appSchema.extend({ rules: rulesSchema, ...answerFields }).meta({ id: "App" });
export const handlerView = handlerSchema.extend(answerFields).meta({ id: "Handler" });

/** A configuration as its reader may see it: without `manage`, credentials in URLs are masked. */
export function shownTo(scopes: readonly Scope[], document: AppDocument): AppDocument {
  if (scopes.includes("manage")) return document;
  return { ...document, handlers: document.handlers.map((handler) => ({ ...handler, url: maskUrl(handler.url) })) };
}
