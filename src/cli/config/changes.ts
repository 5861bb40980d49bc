/** What a push would change, a line for each value, with no credential in any. */

import type { AppDocument } from "../../config/app-config.ts";
import { ruleChanges } from "../../config/rule-changes.ts";
import type { AppInput, HandlerInput } from "../../config/schema.ts";
import type { Sources } from "../../config/source-schema.ts";
import { canonicalJson, isJsonObject, type JsonObject, stringifyJson } from "../../model/json/json.ts";
import { readSecret } from "../../wire/secret-text.ts";

export interface Comparison {
  showUrl(url: string): string;
  /** By handler id. One that could not be read is left out. */
  storedSecrets: ReadonlyMap<string, string>;
  /** How long a replaced secret keeps signing. */
  graceSeconds?: number;
}

export interface Changes {
  lines: string[];
  /** Credentials that are sent without a way to tell whether they differ. */
  uncompared: string[];
}

function changedValues(prefix: string, old: JsonObject, next: JsonObject): string[] {
  return Object.entries(next).flatMap(([key, value]) => {
    const was = old[key];
    if (canonicalJson(was) === canonicalJson(value)) return [];
    if (key !== "filter" && isJsonObject(was) && isJsonObject(value))
      return changedValues(`${prefix}${key}.`, was, value);
    return `~ ${prefix}${key}: ${stringifyJson(was ?? null)} -> ${stringifyJson(value)}`;
  });
}

function meansSecret(given: string, stored: string | undefined): boolean {
  const read = readSecret(given);
  return given === stored || ("secret" in read && read.secret === stored);
}

function compareHeaders(path: string, old: HandlerInput, next: HandlerInput, { lines, uncompared }: Changes): void {
  const has = ({ headers }: HandlerInput, name: string): boolean =>
    Object.keys(headers).some((other) => other.toLowerCase() === name.toLowerCase());
  for (const name of Object.keys(old.headers)) if (!has(next, name)) lines.push(`- ${path}.headers.${name}`);
  for (const [name, value] of Object.entries(next.headers)) {
    if (!has(old, name)) lines.push(`+ ${path}.headers.${name}`);
    else if (value !== null) uncompared.push(`${path}.headers.${name}`);
  }
}

function compareHandler(old: HandlerInput, next: HandlerInput, comparison: Comparison, changes: Changes): void {
  const path = `handlers.${next.id}`;
  const { url, secret, headers: _headers, ...settings } = next;
  if (url !== old.url) {
    const [was, now] = [old.url, url].map(comparison.showUrl);
    changes.lines.push(`~ ${path}.url: ${was === now ? `${now}, with another credential` : `${was} -> ${now}`}`);
  }
  const storedSecret = comparison.storedSecrets.get(next.id);
  if (secret && storedSecret === undefined) changes.uncompared.push(`${path}.secret`);
  else if (secret && !meansSecret(secret, storedSecret)) {
    const { graceSeconds } = comparison;
    const fate = graceSeconds ? `also signs for ${graceSeconds} s` : "stops at once";
    changes.lines.push(`~ ${path}.secret: replaced; the old one ${fate}`);
  }
  compareHeaders(path, old, next, changes);
  changes.lines.push(...changedValues(`${path}.`, old, settings));
}

function compareSources(old: Sources | undefined, next: Sources | undefined, { lines, uncompared }: Changes): void {
  const path = "sources.supabase";
  const [was, now] = [old?.supabase, next?.supabase];
  if (was && now) {
    lines.push(...changedValues(`${path}.`, was, { auth_url: now.auth_url }));
    if (now.secret) uncompared.push(`${path}.secret`);
  } else if (now) lines.push(`+ ${path}: ${now.auth_url}`);
  else if (was) lines.push(`- ${path}`);
}

export function findChanges(current: Omit<AppDocument, "version">, wanted: AppInput, comparison: Comparison): Changes {
  const { handlers, rules, origins, sources, version: _version, warnings: _warnings, ...settings } = wanted;
  const changes: Changes = { lines: changedValues("", current, settings), uncompared: [] };
  if (String(origins) !== String(current.origins)) {
    const [was, now] = [current.origins, origins].map((list) => stringifyJson(list.map(comparison.showUrl)));
    changes.lines.push(`~ origins: ${was} -> ${now}`);
  }
  compareSources(current.sources, sources ?? current.sources, changes);
  for (const { what, from, to } of ruleChanges(current.rules, rules ?? current.rules)) {
    changes.lines.push(from && to ? `~ ${what}: ${from} -> ${to}` : `${to ? "+" : "-"} ${what}: ${to ?? from}`);
  }
  const [oldIds, newIds] = [current.handlers.map(({ id }) => id), handlers.map(({ id }) => id)];
  for (const id of oldIds) if (!newIds.includes(id)) changes.lines.push(`- handlers.${id}`);
  for (const handler of handlers) {
    const old = current.handlers.find(({ id }) => id === handler.id);
    if (old) compareHandler(old, handler, comparison, changes);
    else
      changes.lines.push(
        `+ handlers.${handler.id}: ${comparison.showUrl(handler.url)} for ${handler.events.join(", ")}`,
      );
  }
  // BEFORE handlers are asked in this order.
  const ifAppended = [...oldIds.filter((id) => newIds.includes(id)), ...newIds.filter((id) => !oldIds.includes(id))];
  if (String(ifAppended) !== String(newIds))
    changes.lines.push(`~ order of handlers: ${oldIds.join(", ")} -> ${newIds.join(", ")}`);
  return changes;
}
