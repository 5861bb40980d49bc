import { describeAlert } from "../../model/events/families/alerts.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { escapeUnprintable } from "../../model/values/text.ts";
import type { Format, WireEvent } from "../format.ts";

const ZERO_WIDTH_SPACE = "\u200b";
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

/** One line that shows as it is written, with no link and no mention. */
function asChatText(text: string): string {
  return escapeUnprintable(text.replace(/\s+/g, " ")).replace(
    MARKUP,
    (markup) => ESCAPES[markup.toLowerCase()] as string,
  );
}

function body({ type, payload, context, test }: WireEvent): string {
  const { app } = JSON.parse(context) as JsonObject;
  const source = `authhooks${test ? " test" : ""}${typeof app === "string" ? `, app ${app}` : ""}`;
  return JSON.stringify({ text: asChatText(`${source}: ${describeAlert(type, JSON.parse(payload) as JsonObject)}`) });
}

/** For an incoming webhook of Slack or Mattermost, where a copy would be the same message again. */
export const slack: Format = { body, alertsOnly: true, refusesCopies: true };
