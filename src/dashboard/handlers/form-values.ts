/** The way between the values of a handler's form and the API's. */

import type { HandlerInput } from "../../config/schema.ts";
import { invalid } from "../../model/errors.ts";
import { type JsonObject, stringifyJson } from "../../model/json/json.ts";
import { kindOf } from "../messages/kinds.ts";
import { jsonIn, listOf, numberOf, textOf, toForm, visibleText } from "../request/forms.ts";

export function handlerToForm(
  { secret: _secret, message: _message, ...handler }: HandlerInput,
  version: number,
): URLSearchParams {
  const { events, headers, filter } = handler;
  return toForm({
    ...handler,
    version,
    events: events.filter((pattern) => pattern.endsWith("*")).join(", "),
    types: events.filter((pattern) => !pattern.endsWith("*")),
    filter: filter && stringifyJson(filter, 2),
    headers: Object.keys(headers)
      .map((name) => `${name}:`)
      .join("\n"),
  });
}

/** A name with no value keeps the stored one, which is never shown. */
function headersOf(text: string): Record<string, string | null> {
  const lines = text.split(/\r?\n/).filter((line) => line.trim());
  const entries = lines.map((line, index) => {
    const [, name, value] = /^([^:]+):(.*)$/.exec(line) ?? [];
    if (name !== undefined) return [name.trim(), value?.trim() || null];
    throw invalid("InvalidInput", [{ path: "headers", message: `line ${index + 1} must read Name: value` }]);
  });
  return Object.fromEntries(entries);
}

/** Those that are stored keep their order, so that a save which changes nothing makes no version. */
export function eventsOf(form: URLSearchParams, stored: readonly string[] = []): string[] {
  const given = new Set([...listOf(form, "events"), ...listOf(form, "types")]);
  return [...new Set([...stored.filter((pattern) => given.has(pattern)), ...given])];
}

export function handlerFilterOf(form: URLSearchParams): unknown {
  const text = textOf(form, "filter");
  return text ? jsonIn(text, "filter") : null;
}

/** Laid over the stored handler, so that a key which the form lacks stays as it is. */
export function handlerFromForm(form: URLSearchParams, stored?: HandlerInput): JsonObject {
  const url = form.get("url") ?? "";
  const events = eventsOf(form, stored?.events);
  if (events.length === 0)
    throw invalid("InvalidInput", [{ path: "events", message: "give one, or tick a type above" }]);
  return {
    ...stored,
    url: url === stored?.url ? url : visibleText(url),
    events,
    filter: handlerFilterOf(form),
    format: textOf(form, "format"),
    // This form has no field to remove it with, and no other format takes it.
    message: kindOf(textOf(form, "format")) && stored?.message,
    secret: form.get("secret") || undefined,
    headers: headersOf(textOf(form, "headers")),
    timeout_seconds: numberOf(form, "timeout_seconds"),
    on_failure: textOf(form, "on_failure"),
    mode: textOf(form, "mode") || stored?.mode,
    before_retries: numberOf(form, "before_retries"),
    enabled: form.has("enabled"),
    disable_on_gone: form.has("disable_on_gone"),
    max_concurrency: numberOf(form, "max_concurrency"),
    max_per_second: numberOf(form, "max_per_second"),
    ordered: form.has("ordered"),
  };
}
