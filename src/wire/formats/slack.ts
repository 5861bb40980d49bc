import type { Format } from "../format.ts";
import { shorten } from "../message-protocols.ts";
import { alertNotice, asOneLine, ZERO_WIDTH_SPACE } from "./chat.ts";

/** Slack splits a longer text into several messages. */
const MAX_LENGTH = 4000;
/** Slack's markup is written with `<…>`. Mattermost also reads `@name`, `~channel`, Markdown links and bare URLs. */
const ESCAPES: Record<string, string> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  "@": `@${ZERO_WIDTH_SPACE}`,
  "~": `~${ZERO_WIDTH_SPACE}`,
  "](": `]${ZERO_WIDTH_SPACE}(`,
  "://": `:${ZERO_WIDTH_SPACE}//`,
  "www.": `www${ZERO_WIDTH_SPACE}.`,
};
const MARKUP = /[&<>@~]|\]\(|:\/\/|www\./gi;
/** Slack has no escape for these, so a character that looks alike stands in. An `_` inside a word is no markup. */
const STYLE_MARKS = /[*`~]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])/gu;
const LOOK_ALIKES: Record<string, string> = { "*": "\u2217", "`": "\u02cb", "~": "\u223c", _: "\uff3f" };
/** Where a bare domain, an `:emoji:`, a `#channel` or a heading starts. */
const AUTOMATIC = /\.(?=\p{L})|:(?=[\w+-]+:)|#/gu;
/** `<!here>`, `<@U123>`, and Mattermost's `@name`. */
const MENTION = /<(?=[!@])|(?<![\p{L}\p{N}])@(?=\w)/gu;

/** One line with no link and no mention. */
function withoutLinks(text: string): string {
  return asOneLine(text).replace(MARKUP, (markup) => ESCAPES[markup.toLowerCase()] as string);
}

function escapeValue(value: string): string {
  const unstyled = value.replace(STYLE_MARKS, (mark) => LOOK_ALIKES[mark] as string);
  return withoutLinks(unstyled).replace(AUTOMATIC, `$&${ZERO_WIDTH_SPACE}`);
}

function withoutMentions(text: string): string {
  return text.replace(MENTION, (start) => ESCAPES[start] as string);
}

/** For an incoming webhook of Slack or Mattermost, where a copy would be the same message again. */
export const slack: Format = {
  body: (event) => JSON.stringify({ text: withoutLinks(alertNotice(event)) }),
  alertsOnly: true,
  refusesCopies: true,
  chat: {
    provider: "Slack",
    maxLength: MAX_LENGTH,
    escape: escapeValue,
    unescape: (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&"),
    body: (text) => ({ text: shorten(withoutMentions(text), MAX_LENGTH), unfurl_links: false, unfurl_media: false }),
  },
};
