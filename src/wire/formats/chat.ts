/** What the chat formats share. */
import { describeAlert } from "../../model/events/families/alerts.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { escapeUnprintable } from "../../model/values/text.ts";
import type { WireEvent } from "../format.ts";

export const ZERO_WIDTH_SPACE = "\u200b";

export function asOneLine(text: string): string {
  return escapeUnprintable(text.replace(/\s+/g, " "));
}

/** The notice for an alert that has no template. It is not escaped yet. */
export function alertNotice({ type, payload, context, test }: WireEvent): string {
  const { app } = JSON.parse(context) as JsonObject;
  const source = `authhooks${test ? " test" : ""}${typeof app === "string" ? `, app ${app}` : ""}`;
  return `${source}: ${describeAlert(type, JSON.parse(payload) as JsonObject)}`;
}
