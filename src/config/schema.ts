import * as z from "zod";
import { filterSchema } from "../model/events/filter-schema.ts";
import { isJsonObject } from "../model/json/json.ts";
import { MAX_BEFORE_TIMEOUT_SECONDS, MAX_HANDLERS } from "../model/limits.ts";
import { messageSchema } from "../model/messages/message.ts";
import { modeSchema, rulesSchema } from "../model/rules/schema.ts";
import { BINDING_NAME } from "../model/values/urls.ts";
import { idSchema } from "../model/values/validation.ts";
import { DATABASE_NAME } from "../platform/env.ts";
import { FORMAT_NAMES } from "../wire/formats/index.ts";
import { readSecret } from "../wire/secret-text.ts";
import { isUsableSecret } from "../wire/signing.ts";
import { declarationSchema } from "./event-schema.ts";
import { sourcesSchema } from "./source-schema.ts";

const YEAR_SECONDS = 365 * 86_400;

function seconds(max: number): z.ZodNumber {
  return z.number().min(0.05).max(max);
}

/** Text that works as a key passes as it is: only the app's object knows whether it is the secret in use. */
const secretSchema = z
  .string()
  .overwrite((text) => {
    const read = readSecret(text);
    return "secret" in read && !isUsableSecret(text) ? read.secret : text;
  })
  .superRefine((text, check) => {
    const read = readSecret(text);
    if ("problem" in read && !isUsableSecret(text)) check.addIssue({ code: "custom", message: read.problem });
  });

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
  id: idSchema.describe("Names the handler within its app; it cannot be changed"),
  url: z
    .string()
    .max(2048)
    .describe(
      "A public https:// URL, a path under one of `origins`, or `binding://HANDLER_X/path`. Query values and " +
        "token-like path segments are encrypted at rest, and read `[redacted]` to a `read` key. Required, except with " +
        "a mail format, where an empty one stands for the provider's",
    ),
  events: z
    .array(z.string().min(1).max(129))
    .min(1)
    .max(1000)
    .describe(
      "Type names, or prefixes that end in `*`. A pattern matches BEFORE types only if it starts with `before_`, " +
        "and never a type with secret fields",
    ),
  filter: filterSchema
    .nullable()
    .describe(
      "Only events whose `{type, payload, context}` match this MongoDB-style query go to the handler. Operators: " +
        "$eq $ne $gt $gte $lt $lte $in $nin $exists $and $or $not, and $startsWith and $endsWith, which ignore case. " +
        "At most 8 KiB",
    ),
  format: z.enum(FORMAT_NAMES).describe("The shape of the request's body, and the headers that sign it"),
  message: messageSchema.nullish().describe("For the mail and chat formats: the sender and the templates"),
  secret: secretSchema
    .nullish()
    .describe("The signing secret. Left out, the stored one is kept, or one is generated and shown in this answer"),
  headers: z
    .preprocess(refuseProtoKey, z.record(z.string(), headerValueSchema.nullable()))
    .describe(
      "Extra request headers. Values read back as null, and null keeps the stored value. A key that moves the " +
        "handler to another origin must give the values again",
    ),
  timeout_seconds: seconds(300)
    .nullable()
    .describe("Replaces the app's timeouts for this handler; above 10 it counts as 10 for BEFORE events"),
  on_failure: z
    .enum(["deny", "allow"])
    .describe("BEFORE only: whether the operation fails or goes on when the handler fails. A denial is never skipped"),
  mode: modeSchema.describe(
    "BEFORE only: with `monitor` it is asked after the caller has its answer, and decides nothing",
  ),
  before_retries: z
    .int()
    .min(0)
    .max(2)
    .describe(
      "BEFORE only: how often to ask again, with the same `id` and inside the timeouts, after a network error or a " +
        "502, 503, 504 or 52x. Never after a verdict",
    ),
  enabled: z
    .boolean()
    .describe("While false, AFTER deliveries wait with their clocks stopped, and BEFORE events go through unchecked"),
  disable_on_gone: z
    .boolean()
    .describe("Whether a 410 disables the handler, as a new version. Refused on a handler that takes BEFORE types"),
  max_concurrency: z.int().min(1).max(1000).describe("The most AFTER requests in flight, retries and replays included"),
  max_per_second: z.number().min(0.001).nullable().describe("The most AFTER requests started in a second"),
  ordered: z
    .boolean()
    .describe("Whether events with one ordering key (by default, of one user) go one at a time, in `seq` order"),
};

/** Parts of what a write answers, so they may come back. `If-Match` is the guard. */
const echoedFields = {
  version: z.int().nullish().describe("Ignored; guard a write with `If-Match`"),
  warnings: z.array(z.string()).nullish().describe("Ignored"),
};

export const handlerSchema = z.strictObject({
  ...handlerFields,
  url: handlerFields.url.default(""),
  filter: handlerFields.filter.default(null),
  format: handlerFields.format.default("authgear"),
  headers: handlerFields.headers.default({}),
  timeout_seconds: handlerFields.timeout_seconds.default(null),
  on_failure: handlerFields.on_failure.default("deny"),
  mode: handlerFields.mode.default("enforce"),
  before_retries: handlerFields.before_retries.default(0),
  enabled: handlerFields.enabled.default(true),
  disable_on_gone: handlerFields.disable_on_gone.default(false),
  max_concurrency: handlerFields.max_concurrency.default(64),
  max_per_second: handlerFields.max_per_second.default(null),
  ordered: handlerFields.ordered.default(false),
});

export const handlerPutSchema = handlerSchema.extend({ id: handlerFields.id.optional(), ...echoedFields });
export const handlerPatchSchema = z.strictObject({ ...handlerFields, ...echoedFields }).partial();

const beforeSchema = z.strictObject({
  timeout_seconds: seconds(MAX_BEFORE_TIMEOUT_SECONDS).default(5).describe("For one handler's whole answer"),
  total_timeout_seconds: seconds(60)
    .default(10)
    .describe("For the whole chain; past it the operation fails, whatever `on_failure` says"),
  stop_on_deny: z
    .boolean()
    .default(false)
    .describe("Whether the first denial ends the chain; otherwise the user gets every handler's reason"),
  log: z
    .enum(["problems", "all", "off"])
    .default("problems")
    .describe("Which decisions are recorded: those with a step that was not `allowed`, all of them, or none"),
});

const retrySchema = z.strictObject({
  initial_seconds: seconds(YEAR_SECONDS).default(5).describe("The first wait; it doubles each time, with ±20% jitter"),
  max_seconds: seconds(YEAR_SECONDS).default(14_400).describe("The longest wait between two attempts"),
  give_up_after_seconds: seconds(YEAR_SECONDS)
    .default(259_200)
    .describe("This long after a delivery's first attempt a last one is made; then it is `failed`"),
  scope: z
    .enum(["all", "failed"])
    .default("all")
    .describe("Whether a retry also goes to the handlers that accepted the event, or only to the one that failed"),
});

const databaseSchema = z.string().regex(DATABASE_NAME, "must be DB, or a D1 binding's name that starts with DB_");

export const appSchema = z.strictObject({
  handlers: z
    .array(handlerSchema)
    .max(MAX_HANDLERS)
    .default([])
    .describe("BEFORE handlers are asked one at a time, in this order"),
  rules: rulesSchema
    .optional()
    .describe(`${rulesSchema.description}. A write that leaves this out keeps the stored rules; \`[]\` removes them`),
  sources: sourcesSchema.optional(),
  before: beforeSchema.prefault({}).describe("How BEFORE handlers are asked"),
  after: z
    .strictObject({ timeout_seconds: seconds(300).default(60).describe("For one attempt") })
    .prefault({})
    .describe("How AFTER events are sent"),
  retry: retrySchema.prefault({}).describe("What follows a failed attempt at an AFTER event"),
  retention_days: z
    .int()
    .min(30)
    .max(36_500)
    .default(30)
    .describe("How long events, attempts and decisions are kept; an event with an open delivery stays longer"),
  secret_ttl_seconds: seconds(YEAR_SECONDS)
    .nullable()
    .default(null)
    .describe(
      "This long after acceptance an event's secret fields and `context.req.body` are wiped. If its payload had a " +
        "secret field, it is never sent again. With null they are kept as long as the event",
    ),
  verify_criteria: z
    .enum(["any", "all"])
    .default("any")
    .describe("Whether any or all values of a mutated `verify_info` must be true for `is_verified`"),
  origins: z
    .array(z.string().max(2048))
    .max(100)
    .default([])
    .describe("Where a handler's path leads: to the event's `context.origin` if it is listed here, else to the first"),
  event_types: z
    .array(declarationSchema)
    .max(1000)
    .default([])
    .describe(
      "The app's own event types, each a name or a declaration. One wins over a later built-in type of its name",
    ),
  error_format: z.enum(["authgear", "skygear"]).default("authgear").describe("The shape of a denial's `error`"),
  // These three have no default here: what leaving them out means depends on who writes, and on the app's past.
  bindings: z
    .array(z.string().regex(BINDING_NAME, "must be a binding's name that starts with HANDLER_"))
    .optional()
    .describe("The service bindings that `binding://` URLs may name. Only ADMIN_TOKEN may change it"),
  database: databaseSchema
    .optional()
    .describe(
      "The D1 binding that new events go to, at first `DB`; older ones stay where they are. Only ADMIN_TOKEN may " +
        "change it. A restore, or a write that leaves it out, keeps it",
    ),
  spare_databases: z
    .array(databaseSchema)
    .max(100)
    .optional()
    .describe(
      "D1 bindings to move on to when the one being written is 70% full, at first none. Only ADMIN_TOKEN may " +
        "change it. A restore, or a write that leaves it out, keeps it",
    ),
  ...echoedFields,
});

export const rotationSchema = z.strictObject({
  grace_seconds: z.number().min(0).max(YEAR_SECONDS).default(86_400).describe("How long the old secret keeps signing"),
  secret: secretSchema.nullish().describe("The new secret; left out, one is generated"),
});

export type HandlerInput = z.output<typeof handlerSchema>;
export type HandlerPatch = z.output<typeof handlerPatchSchema>;
export type AppInput = z.output<typeof appSchema>;
export type Rotation = z.output<typeof rotationSchema>;
