import * as z from "zod";
import { DELIVERY_STATUSES, TRIGGERS } from "../delivery/stored-event.ts";
import { anyObject } from "../events/payloads.ts";
import { count, timeView } from "./views.ts";

const lastAttemptView = z.object({
  started_at: timeView,
  duration_ms: count,
  status_code: z.int().nullable(),
  error: z.string().nullable(),
});

export const eventView = z.object({
  version: z.literal(1),
  id: z.uuid(),
  seq: count,
  type: z.string(),
  payload: anyObject,
  context: anyObject,
  accepted_at: timeView,
  status: z.enum(["pending", "delivered", "failed", "cancelled"]),
  deliveries: z.array(
    z.object({
      handler: z.string(),
      status: z.enum(DELIVERY_STATUSES),
      next_attempt_at: timeView.nullable(),
      cause: z.string().optional().describe("Why the service itself ended it"),
      last_attempt: lastAttemptView.nullable().optional().describe("In a list with `details=true`"),
    }),
  ),
  person: z.string().nullable().optional().describe("The user that it is about, in a list with `details=true`"),
  email: z
    .string()
    .nullable()
    .optional()
    .describe("Its address, or one of its person's, in a list with `details=true`"),
  erased: z.literal(true).optional().describe("Its person was erased: `payload` is empty, and it is never sent again"),
});

export const eventListView = z.object({
  events: z.array(eventView),
  next_cursor: z.string().nullable().describe("Null at the end. Before that, a page can be short or even empty"),
});

const attemptView = z.object({
  handler: z.string(),
  number: count,
  trigger: z.enum(TRIGGERS),
  ...lastAttemptView.shape,
  response_body: z.string().nullable(),
});

export const eventDetailView = eventView.extend({ attempts: z.array(attemptView) });

export type EventView = z.output<typeof eventView>;
export type EventList = z.output<typeof eventListView>;
export type EventDetailView = z.output<typeof eventDetailView>;
