/** better-auth's tables. The plugin adds `user.metadata` and `authhooksOutbox`. */
import { bigint, boolean, index, jsonb, pgTable, text, timestamp } from "drizzle-orm/pg-core";

const time = () => timestamp({ withTimezone: true });
const idAndTimes = { id: text().primaryKey(), createdAt: time().notNull(), updatedAt: time().notNull() };
const owner = () =>
  text()
    .notNull()
    .references(() => user.id, { onDelete: "cascade" });

export const user = pgTable("user", {
  ...idAndTimes,
  name: text().notNull(),
  email: text().notNull().unique(),
  emailVerified: boolean().notNull(),
  image: text(),
  metadata: jsonb(),
});

export const session = pgTable(
  "session",
  {
    ...idAndTimes,
    userId: owner(),
    token: text().notNull().unique(),
    expiresAt: time().notNull(),
    ipAddress: text(),
    userAgent: text(),
  },
  (table) => [index().on(table.userId)],
);

export const account = pgTable(
  "account",
  {
    ...idAndTimes,
    userId: owner(),
    accountId: text().notNull(),
    providerId: text().notNull(),
    password: text(),
    scope: text(),
    idToken: text(),
    accessToken: text(),
    accessTokenExpiresAt: time(),
    refreshToken: text(),
    refreshTokenExpiresAt: time(),
  },
  (table) => [index().on(table.userId)],
);

export const verification = pgTable(
  "verification",
  { ...idAndTimes, identifier: text().notNull(), value: text().notNull(), expiresAt: time().notNull() },
  (table) => [index().on(table.identifier)],
);

export const authhooksOutbox = pgTable(
  "authhooksOutbox",
  {
    id: text().primaryKey(),
    app: text().notNull(),
    subject: text().notNull(),
    call: text().notNull(),
    position: bigint({ mode: "number" }).notNull(),
    turn: bigint({ mode: "number" }).notNull(),
    setAside: boolean().notNull(),
    refusal: text(),
  },
  (table) => [index().on(table.subject)],
);
