import { writeMailbox } from "../../model/messages/mailbox.ts";
import type { Format } from "../format.ts";

export const resend: Format = {
  refusesCopies: true,
  mail: {
    provider: "Resend",
    defaultUrl: "https://api.resend.com/emails",
    apiKey: { header: "authorization", prefix: "Bearer " },
    idempotencyHeader: "idempotency-key",
    body: ({ from, replyTo, to, subject, text, html }) => ({
      from: writeMailbox(from),
      to: [to],
      reply_to: replyTo && writeMailbox(replyTo),
      subject,
      text,
      html,
    }),
    refusesRecipient: ({ message }) => String(message).startsWith("Invalid `to` field"),
  },
};
