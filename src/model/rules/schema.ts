/** An app's `rules` as the API takes and shows them. `compile.ts` checks the entries of their lists. */
import * as z from "zod";
import { filterSchema } from "../events/filter-schema.ts";
import { idSchema } from "../values/validation.ts";

export const MAX_RULES = 100;
export const MAX_LIMITS = 20;
export const MAX_LIST_ENTRIES = 20_000;
/** How many calls each limit remembers, and so the highest `count`. */
export const MAX_COUNTED_CALLS = 100_000;
const MAX_LIMIT_SECONDS = 30 * 86_400;

export const DEFAULT_MESSAGE = "This is not allowed.";

export const modeSchema = z.enum(["enforce", "monitor"]);

function listOf(description: string): z.ZodOptional<z.ZodArray<z.ZodString>> {
  return z.array(z.string().max(400)).min(1).max(MAX_LIST_ENTRIES).optional().describe(description);
}

const conditionsSchema = z
  .strictObject({
    email: listOf("`kim@x.example`, `@x.example` or `x.example` (that domain only), or `*.x.example` (its subdomains)"),
    disposable: z.literal(true).optional().describe("The domain, or a parent of it, hands out throw-away addresses"),
    alias: z.literal(true).optional().describe("The email address has a `+` tag"),
    ip: listOf("IPv4 or IPv6 addresses and CIDR ranges, compared with `context.ip_address`"),
    country: listOf("Two-letter ISO 3166 codes, compared with `context.geo_location_code`"),
    filter: filterSchema.optional().describe("A query on `{type, payload, context}`, as in a handler's `filter`"),
  })
  .meta({ id: "RuleConditions" });

const limitSchema = z.strictObject({
  count: z.int().min(1).max(MAX_COUNTED_CALLS).describe("How many calls may pass within any span of `seconds`"),
  per: z.enum(["ip", "mailbox", "domain"]).describe("What is counted apart. IPv6 addresses count by their /64"),
  seconds: z.number().min(1).max(MAX_LIMIT_SECONDS).describe("How far back calls are counted"),
});

export const occasionSchema = z.string().min(1).max(128);

const ruleSchema = z
  .strictObject({
    id: idSchema.describe("Names the rule in decisions and stats"),
    on: z
      .array(occasionSchema)
      .min(1)
      .max(100)
      .default(() => ["sign_up", "email_change"])
      .describe("`sign_up`, `email_change`, `login`, or the exact name of a blocking type"),
    if: conditionsSchema.optional().describe("The rule denies only if all of these hold"),
    unless: conditionsSchema.optional().describe("A call is exempt if all of these hold"),
    limit: limitSchema.optional().describe("The rule denies only once this is used up"),
    message: z.string().trim().min(1).max(1000).optional().describe(`The denial's reason; else "${DEFAULT_MESSAGE}"`),
    mode: modeSchema.default("enforce").describe("`monitor` refuses nobody, and records `would_deny`"),
  })
  .meta({ id: "Rule" });

export const rulesSchema = z
  .array(ruleSchema)
  .max(MAX_RULES)
  .describe("Checked in this order before any handler is asked. A rule can only deny");

export type Rule = z.output<typeof ruleSchema>;
/**
 * A rule, as an entry of an app's `rules`.
 *
 * @example
 * { id: "staff", unless: { email: ["@shop.example"] }, message: "Staff only." }
 */
export type RuleInput = z.input<typeof ruleSchema>;
export type Conditions = z.output<typeof conditionsSchema>;
export type Limit = z.output<typeof limitSchema>;
export type Mode = z.output<typeof modeSchema>;
