/** The filters of the event list, which a replay takes too. */
import * as z from "zod";
import { DELIVERY_STATUSES } from "../delivery/stored-event.ts";
import { invalid } from "../errors.ts";
import { TYPE_NAME_PATTERN } from "../events/declaration.ts";
import { parseBoundMs } from "../values/time.ts";
import { idSchema } from "../values/validation.ts";
import { emailSchema, givenIdSchema } from "./people-views.ts";

export const timeSchema = z
  .union([z.string(), z.number()])
  .refine(
    (value) => parseBoundMs(value) !== undefined,
    "must be a point in time, not a duration: an ISO 8601 time, a date as 2026-01-31, or Unix seconds such as 1769817600",
  );

export const filterSchema = z.strictObject({
  status: z.enum(DELIVERY_STATUSES).optional().describe("The event's status, or with `handler` that delivery's"),
  type: z.string().regex(TYPE_NAME_PATTERN, "must be an event type's exact name").optional(),
  user_id: givenIdSchema.optional().describe("The actor (`context.user_id`) or the subject (`payload.user.id`)"),
  person: givenIdSchema
    .optional()
    .describe("A user's id: as `user_id`, and also the events that name them only by an identity or an address"),
  email: emailSchema.optional().describe("Every event of the people who have had this address, in any case"),
  request_id: givenIdSchema.optional().describe("`context.request_id`. It has no index, so pages can be empty"),
  handler: idSchema.optional(),
  since: timeSchema.optional().describe("Inclusive, on `accepted_at`"),
  until: timeSchema.optional().describe("Exclusive, on `accepted_at`"),
  after_seq: z.int().min(0).optional(),
});

export type EventFilter = z.output<typeof filterSchema>;

/** Each of the three picks people in a way of its own. */
export function checkOnePerson(filter: Pick<EventFilter, "user_id" | "person" | "email">, prefix = ""): void {
  const [first, second] = (["user_id", "person", "email"] as const).filter((name) => filter[name] !== undefined);
  if (second === undefined) return;
  throw invalid("InvalidInput", [{ path: prefix + second, message: `cannot be combined with ${first}; give one` }]);
}

export function checkFilter(filter: EventFilter, statusPath: string): void {
  checkOnePerson(filter, statusPath.replace(/status$/, ""));
  if (filter.status !== "paused" || filter.handler !== undefined) return;
  throw invalid("InvalidInput", [{ path: statusPath, message: "only a delivery can be paused, so give handler too" }]);
}
