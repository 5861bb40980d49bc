/** The filters of the event list, which a replay takes too. */
import * as z from "zod";
import { DELIVERY_STATUSES } from "../delivery/stored-event.ts";
import { invalid } from "../errors.ts";
import { TYPE_NAME_PATTERN } from "../events/event-types.ts";
import { parseTimeMs } from "../values/time.ts";
import { idSchema } from "../values/validation.ts";

const timeSchema = z
  .union([z.string(), z.number()])
  .refine(
    (value) => parseTimeMs(value) !== undefined,
    "must be an ISO 8601 time, a date as 2026-01-31, or Unix seconds",
  );

export const filterSchema = z.strictObject({
  status: z.enum(DELIVERY_STATUSES).optional().describe("The event's status, or with `handler` that delivery's"),
  type: z.string().regex(TYPE_NAME_PATTERN, "must be an event type's exact name").optional(),
  user_id: z
    .string()
    .min(1)
    .max(2048)
    .optional()
    .describe("The actor (`context.user_id`) or the subject (`payload.user.id`)"),
  handler: idSchema.optional(),
  since: timeSchema.optional().describe("Inclusive, on `accepted_at`"),
  until: timeSchema.optional().describe("Exclusive, on `accepted_at`"),
  after_seq: z.int().min(0).optional(),
});

export type EventFilter = z.output<typeof filterSchema>;

export function checkFilter({ status, handler }: EventFilter, statusPath: string): void {
  if (status !== "paused" || handler !== undefined) return;
  throw invalid("InvalidInput", [{ path: statusPath, message: "only a delivery can be paused, so give handler too" }]);
}
