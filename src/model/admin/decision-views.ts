import * as z from "zod";
import { idSchema } from "../values/validation.ts";
import { filterSchema, timeSchema } from "./list-filter.ts";
import { emailSchema, givenIdSchema } from "./people-views.ts";
import { count, timeView } from "./views.ts";

const OUTCOMES = ["allowed", "denied", "failed"] as const;

const stepView = z.object({
  handler: z.string().optional().describe("The handler's id. A rule's step has `rule` in its place"),
  rule: z.string().optional(),
  outcome: z
    .enum([...OUTCOMES, "skipped", "would_deny"])
    .describe('`skipped` is a failure that `on_failure: "allow"` passed over; `would_deny` a denial in `monitor` mode'),
  status_code: z.int().nullable(),
  duration_ms: count,
  reason: z.string().nullable().describe("Why it denied"),
  error: z.string().nullable().describe("How it failed"),
  mutated: z.array(z.string()).describe("The names of the fields that it set"),
  mode: z.literal("monitor").optional().describe("For a handler that was asked after the caller had its answer"),
  warning: z.string().optional().describe("What a rule needed, and the call did not carry"),
});

export const decisionView = z.object({
  id: z.uuid().describe("The BEFORE event's id"),
  seq: count,
  type: z.string(),
  at: timeView,
  outcome: z.enum(OUTCOMES),
  user_id: z.string().nullable().describe("`payload.user.id`, else `context.user_id`"),
  email: z.string().nullable(),
  request_id: z.string().nullable(),
  ip_address: z.string().nullable(),
  duration_ms: count,
  steps: z
    .array(stepView)
    .describe("One for each rule that denied, would deny or warns, and each handler that was called"),
});

export const decisionDetailView = decisionView.extend({
  new_email: z.string().optional().describe("Of a change of address, in lower case. Absent once it has been erased"),
});

export const decisionListView = z.object({
  decisions: z.array(decisionView),
  next_cursor: z.string().nullable().describe("Null at the end. Before that, a page can be short or even empty"),
  unrecorded: z
    .object({ count, first_at: timeView, last_at: timeView })
    .optional()
    .describe("The app's decisions that came past the limit of 600 a minute, and were only counted. Absent if none"),
});

export const decisionFilterSchema = z.strictObject({
  outcome: z.enum(OUTCOMES).optional(),
  type: filterSchema.shape.type,
  handler: idSchema.optional().describe("A handler that was called"),
  rule: idSchema.optional().describe("A rule that denied, would deny or warns"),
  user_id: filterSchema.shape.user_id,
  person: givenIdSchema
    .optional()
    .describe("A user's id: as `user_id`, and also the decisions that name them only by an address"),
  email: emailSchema.optional().describe("Decisions with this address in any case, and of the users who have had it"),
  request_id: givenIdSchema.optional(),
  since: timeSchema.optional().describe("Inclusive, on `at`"),
  until: timeSchema.optional().describe("Exclusive, on `at`"),
});

export type DecisionStep = z.output<typeof stepView>;
export type DecisionView = z.output<typeof decisionView>;
export type DecisionDetail = z.output<typeof decisionDetailView>;
export type DecisionList = z.output<typeof decisionListView>;
export type DecisionFilter = z.output<typeof decisionFilterSchema>;
