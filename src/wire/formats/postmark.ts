import { writeMailbox } from "../../model/messages/mailbox.ts";
import type { Format } from "../format.ts";

const INVALID_REQUEST = 300;
/** After a hard bounce or a spam complaint. */
const INACTIVE_RECIPIENT = 406;

export const postmark: Format = {
  refusesCopies: true,
  mail: {
    provider: "Postmark",
    defaultUrl: "https://api.postmarkapp.com/email",
    apiKey: { header: "x-postmark-server-token", prefix: "" },
    headers: { accept: "application/json" },
    body: ({ from, replyTo, to, subject, text, html }) => ({
      From: writeMailbox(from),
      To: to,
      ReplyTo: replyTo && writeMailbox(replyTo),
      Subject: subject,
      TextBody: text,
      HtmlBody: html,
      // A tracked link would take its token through Postmark's redirect and into its statistics.
      TrackLinks: "None",
      TrackOpens: false,
    }),
    refusesRecipient: ({ ErrorCode, Message }) =>
      ErrorCode === INACTIVE_RECIPIENT || (ErrorCode === INVALID_REQUEST && String(Message).includes("'To'")),
  },
};
