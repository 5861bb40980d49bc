import * as z from "zod";
import { filterSchema } from "./list-filter.ts";
import { count, timeView } from "./views.ts";

export const replayView = z.object({
  id: z.uuid(),
  status: z.enum(["running", "completed", "cancelled"]),
  scheduled: count.describe("Deliveries opened"),
  skipped: count.describe("Matching events for which none was opened"),
  progress: z.number().describe("The share of its range of `seq` that it has walked, from 0 to 1"),
  filter: filterSchema,
  handler: z.string().nullable(),
  created_at: timeView,
});

export type ReplayView = z.output<typeof replayView>;
