import * as z from "zod";
import { readCountry } from "../rules/countries.ts";
import { readIpAddress } from "../rules/ip.ts";
import { occasionSchema } from "../rules/schema.ts";
import { emailSchema } from "./people-views.ts";
import { count } from "./views.ts";

export const ruleTestSchema = z.strictObject({
  email: emailSchema.nullish().describe("For `email_change`, the new address"),
  ip: z
    .string()
    .refine((text) => readIpAddress(text) !== undefined, "must be one IPv4 or IPv6 address")
    .nullish(),
  country: z
    .string()
    .refine((text) => readCountry(text) !== undefined, "must be a two-letter code of ISO 3166, such as DE, US or GB")
    .nullish(),
  on: occasionSchema.default("sign_up").describe("`sign_up`, `email_change`, `login`, or a blocking type"),
});

export const ruleTestView = z.object({
  allowed: z.boolean(),
  rule: z
    .string()
    .nullable()
    .describe(
      "The rule that denies. If the call is allowed, the first rule in `monitor` mode that would deny, or null",
    ),
});

export const ruleStatsView = z.object({
  id: z.string(),
  denied: count,
  would_deny: count,
  missing_ip: count.describe("Calls for which the rule needed `context.ip_address`, and had no valid one"),
  missing_country: count.describe("The same for `context.geo_location_code`"),
  warnings: z.array(z.string()).describe("Those of the app's `warnings` that concern this rule"),
});

export type RuleTest = z.output<typeof ruleTestSchema>;
export type RuleTestResult = z.output<typeof ruleTestView>;
export type RuleStats = z.output<typeof ruleStatsView>;
