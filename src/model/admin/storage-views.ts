import * as z from "zod";
import { count } from "./views.ts";

export const reencryptionView = z.object({ done: z.boolean(), reencrypted: count, unreadable: count });

export type Reencryption = z.output<typeof reencryptionView>;
