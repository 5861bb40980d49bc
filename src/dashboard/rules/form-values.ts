/** The way between the values of a rule's form and the API's. */
import { type JsonObject, stringifyJson } from "../../model/json/json.ts";
import { isOccasion } from "../../model/rules/occasions.ts";
import type { Conditions, Rule, RuleInput } from "../../model/rules/schema.ts";
import { jsonIn, listOf, numberOf, textOf, toForm } from "../request/forms.ts";
import { plural } from "../ui/format.ts";
import { readPastedList } from "./pasted-list.ts";

const SIDES = ["if", "unless"] as const;
const LISTS = ["email", "ip", "country"] as const;
const WORDS_NAMED = 10;

export function ruleToForm(rule: RuleInput, version: number): URLSearchParams {
  const { id, on = ["sign_up", "email_change"], limit, message = "", mode = "enforce" } = rule;
  const conditions = SIDES.flatMap((side) => {
    const { filter, disposable = false, alias = false, ...lists } = (rule[side] ?? {}) as Conditions;
    const texts = Object.fromEntries(LISTS.map((kind) => [kind, lists[kind]?.join("\n") ?? ""]));
    const values = { ...texts, disposable, alias, filter: filter ? stringifyJson(filter, 2) : "" };
    return Object.entries(values).map(([key, value]) => [`${side}.${key}`, value]);
  });
  return toForm({
    version,
    id,
    message,
    mode,
    occasions: on.filter(isOccasion),
    on: on.filter((name) => !isOccasion(name)).join(", "),
    ...Object.fromEntries(conditions),
    "limit.count": limit?.count ?? null,
    "limit.per": limit?.per ?? "ip",
    "limit.seconds": limit?.seconds ?? null,
  });
}

function conditionsOf(
  form: URLSearchParams,
  side: (typeof SIDES)[number],
  stored: Conditions | undefined,
  leftOut: string[],
): JsonObject | undefined {
  const lists = LISTS.map((kind) => {
    const path = `${side}.${kind}`;
    const text = textOf(form, path).replaceAll("\r\n", "\n");
    if (text === stored?.[kind]?.join("\n").trim()) return [kind, stored[kind]];
    const pasted = readPastedList(text, kind, path);
    for (const word of pasted.leftOut) leftOut.push(word);
    // Text without any entry is an empty list, which is refused. To drop the condition would widen the rule.
    return [kind, text ? pasted.entries : undefined];
  });
  const filter = textOf(form, `${side}.filter`);
  const conditions: JsonObject = {
    ...Object.fromEntries(lists),
    disposable: form.has(`${side}.disposable`) || undefined,
    alias: form.has(`${side}.alias`) || undefined,
    filter: filter ? jsonIn(filter, `${side}.filter`) : undefined,
  };
  return Object.values(conditions).some((value) => value !== undefined) ? conditions : undefined;
}

/** `warnings` name the pasted text that was not taken into a list. */
export function ruleFromForm(form: URLSearchParams, stored?: Rule): { rule: JsonObject; warnings: string[] } {
  const leftOut: string[] = [];
  const on = [...listOf(form, "occasions"), ...listOf(form, "on")];
  const [count, seconds] = [numberOf(form, "limit.count"), numberOf(form, "limit.seconds")];
  const rule = {
    id: stored?.id ?? textOf(form, "id"),
    // Those that are stored keep their order, so that a save which changes nothing makes no version.
    on: [...new Set([...(stored?.on.filter((name) => on.includes(name)) ?? []), ...on])],
    ...Object.fromEntries(SIDES.map((side) => [side, conditionsOf(form, side, stored?.[side], leftOut)])),
    limit: (count ?? seconds) === undefined ? undefined : { count, per: textOf(form, "limit.per"), seconds },
    message: textOf(form, "message") || undefined,
    mode: textOf(form, "mode"),
  };
  const named = `${leftOut.slice(0, WORDS_NAMED).join(", ")}${leftOut.length > WORDS_NAMED ? ", …" : ""}`;
  const warning = `Left out ${plural(leftOut.length, "word")} of the pasted text, as headings or other columns: ${named}`;
  return { rule, warnings: leftOut.length > 0 ? [warning] : [] };
}
