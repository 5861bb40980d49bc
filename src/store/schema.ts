/** The tables in D1. After a change, `npm run db:generate` writes the migration. */
import { sql } from "drizzle-orm";
import { index, integer, primaryKey, sqliteTable, text, uniqueIndex } from "drizzle-orm/sqlite-core";
import type { Delivery, Trigger } from "../model/delivery/stored-event.ts";

export * from "./people/schema.ts";

/** Which apps exist, for listing and for the cron sweep. Used in `DB` only; the app's object has the rest. */
export const apps = sqliteTable(
  "apps",
  {
    number: integer("number").primaryKey({ autoIncrement: true }),
    id: text("id").notNull(),
    createdAt: integer("created_at").notNull(),
    /** The row stays until the app's events are purged, so that the sweep still wakes its object. */
    deleted: integer("deleted", { mode: "boolean" }).notNull().default(false),
  },
  (table) => [uniqueIndex("apps_live").on(table.id).where(sql`deleted = 0`)],
);

export const events = sqliteTable(
  "events",
  {
    /** The app's number and `seq` in one row id (see `keys.ts`): the main access path costs no index. */
    key: integer("key").primaryKey(),
    id: text("id").notNull(),
    type: text("type").notNull(),
    acceptedAt: integer("accepted_at").notNull(),
    subjectId: text("subject_id"),
    actorId: text("actor_id"),
    orderingKey: text("ordering_key"),
    revision: integer("revision").notNull(),
    bytes: integer("bytes").notNull(),
    tags: text("tags").notNull(),
    deliveries: text("deliveries", { mode: "json" }).$type<Delivery[]>().notNull(),
    sealed: text("sealed"),
    context: text("context").notNull(),
    payload: text("payload").notNull(),
    flags: integer("flags").notNull().default(0),
  },
  (table) => [
    index("events_subject").on(table.subjectId).where(sql`subject_id IS NOT NULL`),
    index("events_actor").on(table.actorId).where(sql`actor_id IS NOT NULL`),
  ],
);

/** See `tags.ts`. Its migration adds WITHOUT ROWID, which drizzle cannot express; that halves its writes. */
export const eventTags = sqliteTable(
  "event_tags",
  { tag: text("tag").notNull(), block: integer("block").notNull() },
  (table) => [primaryKey({ columns: [table.tag, table.block] })],
);

/** Every attempt but a delivery's `receipt`. */
export const attempts = sqliteTable(
  "attempts",
  {
    eventKey: integer("event_key").notNull(),
    handler: text("handler").notNull(),
    number: integer("number").notNull(),
    trigger: text("trigger").$type<Trigger>().notNull(),
    startedAt: integer("started_at").notNull(),
    durationMs: integer("duration_ms").notNull(),
    statusCode: integer("status_code"),
    error: text("error"),
    responseBody: text("response_body"),
  },
  (table) => [primaryKey({ columns: [table.eventKey, table.handler, table.number] })],
);

/** At most one row: the size at which an app last moved on from this database, which is then meant to be well filled. */
export const departure = sqliteTable("departure", {
  id: integer("id").primaryKey(),
  bytes: integer("bytes").notNull(),
});
