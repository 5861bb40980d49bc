/** What the admin API answers. The OpenAPI document and the types of the code that builds them both come from here. */
import * as z from "zod";
import { anyObject } from "../events/payloads.ts";

export const timeView = z.iso.datetime();
export const count = z.int().min(0);

export const errorView = z.object({
  error: z.object({
    name: z.string(),
    reason: z.string().optional().describe("Stable. Absent only from a denial in the `skygear` error format"),
    code: z.int().optional(),
    message: z.string(),
    info: anyObject.optional(),
  }),
});

export const testView = z.object({
  ok: z.boolean().describe("Whether this would have counted as a successful delivery"),
  request: z.object({ url: z.string(), headers: z.record(z.string(), z.string()), body: z.string() }),
  response: z.object({ status_code: z.int(), body: z.string() }).nullable(),
  duration_ms: count,
  error: z.string().nullable(),
  is_allowed: z.boolean().optional().describe("A BEFORE handler's decision"),
  warnings: z.array(z.string()).optional().describe("Parts of a BEFORE handler's answer that would be ignored"),
  misconfigured: z
    .boolean()
    .optional()
    .describe("True if the receiver refused because it has no function for the type; `error` has its words"),
});

export type TestView = z.output<typeof testView>;
