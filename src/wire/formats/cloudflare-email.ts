import type { Mailbox } from "../../model/messages/mailbox.ts";
import type { Format } from "../format.ts";

/** The binding takes a bare address, or an object that must have a name. */
function toAddress(mailbox: Mailbox): Mailbox | string {
  return mailbox.name ? mailbox : mailbox.email;
}

export const cloudflareEmail: Format = {
  refusesCopies: true,
  mail: {
    provider: "Cloudflare Email",
    defaultUrl: "binding://HANDLER_EMAIL",
    viaBinding: true,
    body: ({ from, replyTo, ...rest }) => ({ from: toAddress(from), replyTo: replyTo && toAddress(replyTo), ...rest }),
    refusesRecipient: ({ message }) => String(message).startsWith("E_RECIPIENT_SUPPRESSED:"),
  },
};
