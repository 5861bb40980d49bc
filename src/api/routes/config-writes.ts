/** What the routes that write configuration share. */
import * as z from "zod";
import type { WriteOptions } from "../../app/settings/configure.ts";
import { appSchema, handlerSchema } from "../../config/schema.ts";
import type { Bearer } from "../auth.ts";
import { readIfMatch } from "../request.ts";

export const guardedWrite = {
  headers: z.object({ "If-Match": z.string().optional().describe("The version that was read; 412 if it has changed") }),
  query: z.strictObject({ force: z.boolean().default(false).describe("Cancel the deliveries that this would strand") }),
  badBody: "InvalidConfig",
} as const;

export function writeOptions(call: { request: Request; bearer?: Bearer; query: { force?: boolean } }): WriteOptions {
  return { admin: call.bearer?.admin === true, force: call.query.force === true, ifMatch: readIfMatch(call.request) };
}

export const appView = appSchema.extend({ version: z.int() }).meta({ id: "App" });
export const handlerView = handlerSchema.extend({ version: z.int() }).meta({ id: "Handler" });
