import type { AppDocument } from "../../config/app-config.ts";
import { ruleChanges } from "../../config/rule-changes.ts";
import { isJsonObject, type JsonObject, stringifyJson } from "../../model/json/json.ts";

/** `from` is absent for something added, and `to` for something removed. */
export interface Change {
  what: string;
  from?: string;
  to?: string;
}

/** A handler may be called "constructor". */
function own(object: JsonObject, key: string): unknown {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

function fieldChanges(what: string, from: unknown, to: unknown): Change[] {
  if (isJsonObject(from) && isJsonObject(to)) {
    const keys = new Set([...Object.keys(from), ...Object.keys(to)]);
    return [...keys].flatMap((key) => fieldChanges(what ? `${what}.${key}` : key, own(from, key), own(to, key)));
  }
  const [before, after] = [from, to].map((value) => (value === undefined ? undefined : stringifyJson(value)));
  return before === after ? [] : [{ what, from: before, to: after }];
}

function comparable(
  { handlers, rules: _rules, version: _version, ...settings }: AppDocument,
  ids: Set<string>,
): object {
  const entries = handlers.map((handler) => {
    const fields = { ...handler, headers: Object.keys(handler.headers) };
    return [handler.id, ids.has(handler.id) ? fields : handler.url];
  });
  const order = handlers.map(({ id }) => id).filter((id) => ids.has(id));
  return { handlers: Object.fromEntries(entries), "order of handlers": order, ...settings };
}

/** What differs between two versions. A handler that only one of them has is shown by its URL. */
export function changesBetween(older: AppDocument, newer: AppDocument): Change[] {
  const inBoth = older.handlers.filter(({ id }) => newer.handlers.some((handler) => handler.id === id));
  const ids = new Set(inBoth.map(({ id }) => id));
  return [
    ...ruleChanges(older.rules, newer.rules),
    ...fieldChanges("", comparable(older, ids), comparable(newer, ids)),
  ];
}
