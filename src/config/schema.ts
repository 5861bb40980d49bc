import * as z from "zod";
import { TYPE_NAME_PATTERN } from "../model/events/event-types.ts";
import { isJsonObject } from "../model/json/json.ts";
import { MAX_BEFORE_TIMEOUT_SECONDS, MAX_HANDLERS } from "../model/limits.ts";
import { BINDING_NAME } from "../model/values/urls.ts";
import { idSchema } from "../model/values/validation.ts";
import { DATABASE_NAME } from "../platform/env.ts";
import { FORMAT_NAMES } from "../wire/formats/index.ts";
import { isUsableSecret } from "../wire/signing.ts";

const YEAR_SECONDS = 365 * 86_400;

function seconds(max: number): z.ZodNumber {
  return z.number().min(0.05).max(max);
}

const secretSchema = z
  .string()
  .refine(isUsableSecret, "must not be empty, and after whsec_ must come 24 to 64 bytes in base64");

const headerValueSchema = z
  .string()
  .max(8192)
  .regex(/^[\t\x20-\x7e]*$/, "must be printable ASCII on one line");

/** A zod record would drop this one key without a word. */
function refuseProtoKey(headers: unknown, check: z.RefinementCtx): unknown {
  if (isJsonObject(headers) && Object.hasOwn(headers, "__proto__")) {
    check.addIssue({ code: "custom", path: ["__proto__"], message: "is not a valid header name" });
  }
  return headers;
}

const handlerFields = {
  id: idSchema,
  url: z.string().min(1).max(2048),
  events: z.array(z.string().min(1).max(129)).min(1).max(1000),
  format: z.enum(FORMAT_NAMES),
  secret: secretSchema.nullish(),
  headers: z.preprocess(refuseProtoKey, z.record(z.string(), headerValueSchema.nullable())),
  timeout_seconds: seconds(300).nullable(),
  on_failure: z.enum(["deny", "allow"]),
  enabled: z.boolean(),
  max_concurrency: z.int().min(1).max(1000),
  max_per_second: z.number().min(0.001).nullable(),
  ordered: z.boolean(),
};

/** Part of what a write answers, so it may come back. `If-Match` is the guard; this is ignored. */
const echoedVersion = { version: z.int().nullish() };

export const handlerSchema = z.strictObject({
  ...handlerFields,
  format: handlerFields.format.default("authgear"),
  headers: handlerFields.headers.default({}),
  timeout_seconds: handlerFields.timeout_seconds.default(null),
  on_failure: handlerFields.on_failure.default("deny"),
  enabled: handlerFields.enabled.default(true),
  max_concurrency: handlerFields.max_concurrency.default(64),
  max_per_second: handlerFields.max_per_second.default(null),
  ordered: handlerFields.ordered.default(false),
});

export const handlerPutSchema = handlerSchema.extend({ id: idSchema.optional(), ...echoedVersion });
export const handlerPatchSchema = z.strictObject({ ...handlerFields, ...echoedVersion }).partial();

export const appSchema = z.strictObject({
  handlers: z.array(handlerSchema).max(MAX_HANDLERS).default([]),
  before: z
    .strictObject({
      timeout_seconds: seconds(MAX_BEFORE_TIMEOUT_SECONDS).default(5),
      total_timeout_seconds: seconds(60).default(10),
      stop_on_deny: z.boolean().default(false),
    })
    .prefault({}),
  after: z.strictObject({ timeout_seconds: seconds(300).default(60) }).prefault({}),
  retry: z
    .strictObject({
      initial_seconds: seconds(YEAR_SECONDS).default(5),
      max_seconds: seconds(YEAR_SECONDS).default(14_400),
      give_up_after_seconds: seconds(YEAR_SECONDS).default(259_200),
      scope: z.enum(["all", "failed"]).default("all"),
    })
    .prefault({}),
  retention_days: z.int().min(30).max(36_500).default(30),
  verify_criteria: z.enum(["any", "all"]).default("any"),
  origins: z.array(z.string().max(2048)).max(100).default([]),
  event_types: z
    .array(z.string().regex(TYPE_NAME_PATTERN, "must be 1 to 128 letters, digits or _ . : / -"))
    .max(1000)
    .default([]),
  error_format: z.enum(["authgear", "skygear"]).default("authgear"),
  // These two have no default here: what leaving them out means depends on who writes, and on the app's past.
  bindings: z.array(z.string().regex(BINDING_NAME, "must be a binding's name that starts with HANDLER_")).optional(),
  database: z.string().regex(DATABASE_NAME, "must be DB, or a D1 binding's name that starts with DB_").optional(),
  ...echoedVersion,
});

export const rotationSchema = z.strictObject({
  grace_seconds: z.number().min(0).max(YEAR_SECONDS).default(86_400),
  secret: secretSchema.nullish(),
});

export type HandlerInput = z.output<typeof handlerSchema>;
export type HandlerPatch = z.output<typeof handlerPatchSchema>;
export type AppInput = z.output<typeof appSchema>;
export type Rotation = z.output<typeof rotationSchema>;
