import { sql } from "drizzle-orm";
import { index, integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { DecisionStep } from "../../model/admin/decision-views.ts";
import type { Decision } from "../../model/people/decision.ts";

export const decisions = sqliteTable(
  "decisions",
  {
    /** The app's number and the BEFORE event's `seq`, as in `events`. */
    key: integer("key").primaryKey(),
    id: text("id").notNull(),
    type: text("type").notNull(),
    at: integer("at").notNull(),
    outcome: text("outcome").$type<Decision["outcome"]>().notNull(),
    subjectId: text("subject_id"),
    actorId: text("actor_id"),
    email: text("email"),
    /** `email` as it is compared. */
    address: text("address"),
    requestId: text("request_id"),
    ipAddress: text("ip_address"),
    durationMs: integer("duration_ms").notNull(),
    steps: text("steps", { mode: "json" }).$type<DecisionStep[]>().notNull(),
  },
  (table) => [
    index("decisions_subject").on(table.subjectId).where(sql`subject_id IS NOT NULL`),
    index("decisions_actor").on(table.actorId).where(sql`actor_id IS NOT NULL`),
    index("decisions_address").on(table.address).where(sql`address IS NOT NULL`),
    index("decisions_request").on(table.requestId).where(sql`request_id IS NOT NULL`),
  ],
);
