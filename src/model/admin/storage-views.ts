import * as z from "zod";
import { count } from "./views.ts";

export const reencryptionView = z.object({
  done: z.boolean(),
  reencrypted: count,
  unreadable: count,
  key_id: z
    .string()
    .optional()
    .describe("Of the key that the app's object encrypts with; absent while it runs release 1"),
});

export type Reencryption = z.output<typeof reencryptionView>;

export const storageView = z
  .array(
    z.object({
      database: z.string(),
      first_seq: count.nullable().describe("Of the oldest event that is kept there; null while there is none"),
      last_seq: count.nullable(),
      bytes: count.describe("The whole database's size, other apps included, when this app last wrote or purged there"),
    }),
  )
  .describe("Where the events are, oldest first. New ones go to the last entry's database");

export type StorageView = z.output<typeof storageView>;
