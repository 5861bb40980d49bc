import * as z from "zod";
import { idText } from "../events/ids.ts";
import { count } from "./views.ts";

export const MAX_ADDRESS_LENGTH = 320;
export const MAX_GIVEN_ID_LENGTH = 2048;

/** An id of the caller's own. An integer is the same id as its digits. */
export const givenIdSchema = z.preprocess(
  (value) => idText(value) ?? value,
  z.string().min(1).max(MAX_GIVEN_ID_LENGTH),
);

export const emailSchema = z.string().trim().min(1).max(MAX_ADDRESS_LENGTH);

const rulesNamingView = z
  .array(z.string())
  .optional()
  .describe("The rules into which one of their email addresses is written. Erasure leaves it there. Absent if none");

export const userView = z.object({
  events: count.describe("Stored events that name them, as subject or actor"),
  decisions: count,
  rules: rulesNamingView,
  erasure: z
    .enum(["running", "completed", "refused"])
    .nullable()
    .describe("`refused`: the id turned out to be the address or identity of a user. Erase that user by their own id"),
});

export const userListView = z.object({ users: z.array(z.object({ user_id: z.string() })) });

export const erasureView = z.object({ erasure: z.literal("running"), rules: rulesNamingView });

export type UserView = z.output<typeof userView>;
export type UserList = z.output<typeof userListView>;
