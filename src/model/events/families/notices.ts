/** Mails that tell a user of a change to their account. */
import type { BuiltIn } from "../declaration.ts";

export const NOTICES = [
  {
    name: "SecurityNoticeRequested",
    description: "A user is to be told of a change to their account",
    payload: {
      identity_id: "id",
      email: "text",
      notice: "text",
      "new_email?": "text",
      "old_phone_number?": "text",
      "new_phone_number?": "text",
      "provider?": "text",
      "factor_type?": "text",
    },
    onlyByName: true,
  },
] as const satisfies readonly BuiltIn[];
