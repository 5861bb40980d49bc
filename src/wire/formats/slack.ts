import { describeAlert } from "../../model/events/families/alerts.ts";
import type { JsonObject } from "../../model/json/json.ts";
import type { Format, WireEvent } from "../format.ts";

const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

function body({ type, payload, context, test }: WireEvent): string {
  const { app } = JSON.parse(context) as JsonObject;
  const source = `authhooks${test ? " test" : ""}${typeof app === "string" ? `, app ${app}` : ""}`;
  const text = `${source}: ${describeAlert(type, JSON.parse(payload) as JsonObject)}`.replace(/\s+/g, " ");
  // A cause can quote a handler's answer, which must not become a link or a mention.
  return JSON.stringify({ text: text.replace(/[&<>]/g, (character) => ESCAPES[character] as string) });
}

/** For an incoming webhook of Slack or Mattermost, where a copy would be the same message again. */
export const slack: Format = { body, alertsOnly: true, refusesCopies: true };
