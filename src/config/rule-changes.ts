/** What differs between two lists of rules, for the history and for `config push`. */
import { canonicalJson, type JsonObject, stringifyJson } from "../model/json/json.ts";
import type { Rule } from "../model/rules/schema.ts";

/** `from` is absent for something added, and `to` for something removed. */
export interface RuleChange {
  what: string;
  from?: string;
  to?: string;
}

/** A list can have thousands of entries. */
const ENTRIES_NAMED = 10;

function shown(value: unknown): string | undefined {
  if (value === undefined) return undefined;
  const more = Array.isArray(value) ? value.length - ENTRIES_NAMED : 0;
  return more > 0
    ? `${stringifyJson((value as unknown[]).slice(0, ENTRIES_NAMED))} and ${more} more`
    : stringifyJson(value);
}

/** By their paths, such as `if.email`. */
function fieldsOf({ id: _id, if: when, unless, ...rest }: Rule): JsonObject {
  const conditions = Object.entries({ if: when, unless }).flatMap(([side, group = {}]) =>
    Object.entries(group).map(([key, value]) => [`${side}.${key}`, value]),
  );
  return { ...Object.fromEntries(conditions), ...rest };
}

function fieldChanges(what: string, from: unknown, to: unknown): RuleChange[] {
  if (canonicalJson(from) === canonicalJson(to)) return [];
  if (!Array.isArray(from) || !Array.isArray(to)) return [{ what, from: shown(from), to: shown(to) }];
  const [before, after] = [new Set(from), new Set(to)];
  const [removed, added] = [from.filter((entry) => !after.has(entry)), to.filter((entry) => !before.has(entry))];
  const changes: RuleChange[] = [];
  if (removed.length > 0) changes.push({ what, from: shown(removed) });
  if (added.length > 0) changes.push({ what, to: shown(added) });
  return changes.length > 0 ? changes : [{ what: `order of ${what}`, from: shown(from), to: shown(to) }];
}

function summary(rule: Rule): string {
  return Object.entries(fieldsOf(rule))
    .map(([path, value]) => `${path} ${shown(value)}`)
    .join(", ");
}

/** A document of a release without rules has none. */
export function ruleChanges(older: readonly Rule[] = [], newer: readonly Rule[] = []): RuleChange[] {
  const [oldIds, newIds] = [older.map(({ id }) => id), newer.map(({ id }) => id)];
  const removed = older.filter(({ id }) => !newIds.includes(id));
  const changes = newer.flatMap((rule): RuleChange[] => {
    const what = `rules.${rule.id}`;
    const old = older.find(({ id }) => id === rule.id);
    if (!old) return [{ what, to: summary(rule) }];
    const [from, to] = [fieldsOf(old), fieldsOf(rule)];
    return Object.keys({ ...from, ...to }).flatMap((path) => fieldChanges(`${what}.${path}`, from[path], to[path]));
  });
  const isReordered =
    String(oldIds.filter((id) => newIds.includes(id))) !== String(newIds.filter((id) => oldIds.includes(id)));
  if (isReordered) changes.push({ what: "order of rules", from: oldIds.join(", "), to: newIds.join(", ") });
  return [...removed.map((rule) => ({ what: `rules.${rule.id}`, from: summary(rule) })), ...changes];
}
