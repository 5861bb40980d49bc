/** The way between the values of the settings form and the API's. */
import type { AppDocument } from "../../config/app-config.ts";
import { type JsonObject, stringifyJson } from "../../model/json/json.ts";
import { jsonIn, listOf, numberOf, textOf, toForm } from "../request/forms.ts";

export function settingsToForm(config: AppDocument): URLSearchParams {
  const {
    handlers: _handlers,
    rules: _rules,
    before,
    after,
    retry,
    origins,
    event_types,
    bindings,
    spare_databases,
    ...rest
  } = config;
  const nested = Object.entries({ before, after, retry }).flatMap(([group, fields]) =>
    Object.entries(fields).map(([name, value]) => [`${group}.${name}`, value]),
  );
  const lists = Object.entries({ origins, event_types, bindings, spare_databases }).map(([name, items]) => [
    name,
    items.map((item) => (typeof item === "string" ? item : stringifyJson(item))).join("\n"),
  ]);
  return toForm({ ...rest, ...Object.fromEntries([...nested, ...lists]) });
}

/** A declaration has no object inside it, so it ends at the first closing brace. */
const DECLARATION_OR_NAME = /\{[^}]*\}?|[^\s,{]+/g;

/** Takes names and declarations in any layout, and also the JSON array of a configuration file. */
function eventTypesOf(text: string): unknown {
  if (text.startsWith("[")) return jsonIn(text, "event_types");
  const entries = text.match(DECLARATION_OR_NAME) ?? [];
  return entries.map((entry) => (/^[{"]/.test(entry) ? jsonIn(entry, "event_types") : entry));
}

/** Laid over the stored configuration, so that a key which the form lacks stays as it is. */
export function settingsFromForm(form: URLSearchParams, stored: AppDocument): JsonObject {
  const numbers = (group: string, ...names: string[]): JsonObject =>
    Object.fromEntries(names.map((name) => [name, numberOf(form, `${group}.${name}`)]));
  return {
    ...stored,
    before: {
      ...stored.before,
      ...numbers("before", "timeout_seconds", "total_timeout_seconds"),
      stop_on_deny: form.has("before.stop_on_deny"),
      log: textOf(form, "before.log"),
    },
    after: { ...stored.after, ...numbers("after", "timeout_seconds") },
    retry: {
      ...stored.retry,
      ...numbers("retry", "initial_seconds", "max_seconds", "give_up_after_seconds"),
      scope: textOf(form, "retry.scope"),
    },
    retention_days: numberOf(form, "retention_days"),
    secret_ttl_seconds: numberOf(form, "secret_ttl_seconds") ?? null,
    verify_criteria: textOf(form, "verify_criteria"),
    error_format: textOf(form, "error_format"),
    origins: listOf(form, "origins"),
    event_types: eventTypesOf(textOf(form, "event_types")),
    bindings: listOf(form, "bindings"),
    database: textOf(form, "database"),
    spare_databases: listOf(form, "spare_databases"),
  };
}
