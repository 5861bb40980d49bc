import type { Format } from "../format.ts";
import { type ChatProtocol, shorten } from "../message-protocols.ts";
import { alertNotice, asOneLine } from "./chat.ts";

/** Discord shows any punctuation after a backslash as it is. The colon and the slash make a URL or an invite a link. */
const MARKUP = /[\\*_~`|<>#@[\]():/]|^ ?-|(?<=^ ?\d+)\./g;
const SUPPRESS_EMBEDS = 1 << 2;

const chat: ChatProtocol = {
  provider: "Discord",
  maxLength: 2000,
  // Without it Discord answers 204 before it has saved the message, and reports no failure.
  query: { wait: "true" },
  echoesNotice: true,
  escape: (value) => asOneLine(value).replace(MARKUP, "\\$&"),
  unescape: (text) => text.replace(/\\([^\p{L}\p{N}\s])/gu, "$1"),
  body: (content) => ({ content, allowed_mentions: { parse: [] }, flags: SUPPRESS_EMBEDS }),
};

export const discord: Format = {
  body: (event) => JSON.stringify(chat.body(shorten(chat.escape(alertNotice(event)), chat.maxLength))),
  alertsOnly: true,
  refusesCopies: true,
  chat,
};
