import * as z from "zod";
import { filterSchema } from "./list-filter.ts";
import { count, timeView } from "./views.ts";

export const replayView = z.object({
  id: z.uuid(),
  status: z.enum(["running", "completed", "cancelled"]),
  waiting_on: z
    .string()
    .nullable()
    .describe("Why a running replay cannot go on. Live events do not wait for it meanwhile"),
  scheduled: count.describe("Deliveries opened"),
  skipped: count.describe("Matching events for which none was opened"),
  progress: z.number().describe("The share of its range of `seq` that it has walked, from 0 to 1"),
  filter: filterSchema,
  handler: z.string().nullable(),
  created_at: timeView,
});

export const replayPreviewView = z.object({
  events: count,
  deliveries: count.describe("Those that the replay would open now"),
  cancelled: count.describe("How many more `include_cancelled` would add"),
  with_secrets: count.describe("How many more `include_secrets` would add"),
  mails: count.describe(
    "How many of `deliveries` go to a mail handler. Each mails a person, perhaps for the second time",
  ),
  complete: z.boolean().describe("False if counting stopped, after at most 5,000 events"),
});

export type ReplayPreview = z.output<typeof replayPreviewView>;
export type ReplayView = z.output<typeof replayView>;
