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
  const { bearer, query, request } = call;
  const keyHash = bearer?.admin === false ? bearer.keyHash : undefined;
  return { admin: bearer?.admin === true, keyHash, force: query.force === true, ifMatch: readIfMatch(request) };
}

export const warningsView = z
  .array(z.string())
  .optional()
  .describe("What a write has accepted but may not be meant; left out when there is nothing");
const answerFields = { version: z.int().describe("Rises with each change"), warnings: warningsView };

export const appView = appSchema.extend(answerFields).meta({ id: "App" });
export const handlerView = handlerSchema.extend(answerFields).meta({ id: "Handler" });
