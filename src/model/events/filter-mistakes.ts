/** Finds what a well-formed filter says that its author cannot have meant, because no event can match it. */
import { distance } from "fastest-levenshtein";
import { isJsonObject, stringifyJson } from "../json/json.ts";
import { MAX_QUOTED_KEY_LENGTH, MAX_TIMESTAMP_SECONDS } from "../limits.ts";
import { parseTimeMs } from "../values/time.ts";
import { nearest } from "../values/validation.ts";
import { type Declaring, findType, subscribedTypes, typesOf } from "./catalog.ts";
import type { EventType, Field, Shape } from "./declaration.ts";
import { valuePasses } from "./filter.ts";
import type { Filter } from "./filter-schema.ts";
import { type Comparison, type Condition, comparisonsOf, readFilter } from "./filter-syntax.ts";
import { notationProblem } from "./paths.ts";

export interface Mistake {
  message: string;
  /** False where an event with unusual fields could still match. */
  certain: boolean;
}

const OPERATOR_WITHOUT_DOLLAR = /^(?:eq|ne|gte?|lte?|n?in|exists|and|or|not|(?:starts|ends)_?with|regex|contains)$/i;
const CONTEXT: Shape = { timestamp: "number", request_id: "id", user_id: "id", identity_id: "id" };
const KINDS: Partial<Record<Extract<Field, string>, { name: string; types: string[] }>> = {
  text: { name: "text", types: ["string"] },
  number: { name: "a number", types: ["number", "bigint"] },
  boolean: { name: "true or false", types: ["boolean"] },
  id: { name: "text or a whole number", types: ["string", "number", "bigint"] },
  entity: { name: "an object", types: ["object"] },
  entities: { name: "a list of objects", types: ["object", "list"] },
  object: { name: "an object", types: ["object"] },
};

function quote(value: unknown): string {
  const text = stringifyJson(value);
  return text.length > MAX_QUOTED_KEY_LENGTH ? `${text.slice(0, MAX_QUOTED_KEY_LENGTH)}…` : text;
}

/** `{"payload.email": {"endsWith": …}}` reads as the field `payload.email.endsWith`. */
function missingDollar(query: unknown, field?: string): string | undefined {
  if (Array.isArray(query)) return query.map((part) => missingDollar(part, field)).find(Boolean);
  for (const [key, value] of Object.entries(isJsonObject(query) ? query : {})) {
    if (field !== undefined && OPERATOR_WITHOUT_DOLLAR.test(key)) {
      return `${quote(key)} under ${quote(field)} is read as a field; an operator starts with $, as in $in or $endsWith. For a field of that name, write ${quote(`${field}.${key}`)}`;
    }
    const isJoin = key === "$and" || key === "$or" || key === "$not";
    if (!isJoin && (key.startsWith("$") || !isJsonObject(value))) continue;
    const problem = missingDollar(value, isJoin ? field : [field, key].filter(Boolean).join("."));
    if (problem) return problem;
  }
  return undefined;
}

/** The single values that the field is compared with. `null` fits every field, since any may be missing. */
function operandsOf({ operator, operand }: Comparison): unknown[] {
  if (operator === "$exists") return [];
  return (operator === "$in" || operator === "$nin" ? (operand as unknown[]) : [operand]).filter((one) => one !== null);
}

function isEquality({ operator }: Comparison): boolean {
  return ["$eq", "$ne", "$in", "$nin"].includes(operator);
}

/** What every event of the type has at this path, if the service checks it. */
function knownField({ payload }: EventType, path: string): Field | undefined {
  let field = { type: "text", context: CONTEXT, ...(payload && { payload }) } as Field | undefined;
  for (const key of path.split(".")) {
    const shape: Field | undefined = field === "entity" || field === "entities" ? { id: "id" } : field;
    if (!isJsonObject(shape)) return undefined;
    const name: string | undefined = [key, `${key}?`].find((candidate) => Object.hasOwn(shape, candidate));
    field = name === undefined ? undefined : (shape[name] as Field);
  }
  return field;
}

function kindProblem(comparison: Comparison, field: Field | undefined, operand: unknown): string | undefined {
  const choices = Array.isArray(field) ? (field as readonly string[]) : undefined;
  const kind = choices ? KINDS.text : typeof field === "string" ? KINDS[field] : undefined;
  const path = quote(comparison.path);
  if (kind && !kind.types.includes(Array.isArray(operand) ? "list" : typeof operand)) {
    const advice = Array.isArray(operand) ? `; to match any of several values, write {"$in": ${quote(operand)}}` : "";
    return `${path} is ${kind.name}, and is compared with ${quote(operand)}${advice}`;
  }
  if (!choices || !isEquality(comparison) || choices.includes(operand as string)) return undefined;
  return `${path} is never ${quote(operand)}; it is one of ${choices.join(", ")}`;
}

function timestampProblem(operand: unknown): string | undefined {
  const ms = typeof operand === "string" ? parseTimeMs(operand) : undefined;
  const isMs = typeof operand === "number" && operand > MAX_TIMESTAMP_SECONDS;
  if (ms === undefined && !isMs) return undefined;
  return `"context.timestamp" is a number of Unix seconds; for ${quote(operand)} write ${Math.floor((ms ?? Number(operand)) / 1000)}`;
}

function unknownTypeProblem(app: Declaring, name: string): string | undefined {
  if (findType(app, name)) return undefined;
  if (name.includes("*")) return `${quote(name)} is no type, and a filter has no patterns; use $startsWith`;
  const names = typesOf(app).map((type) => type.name);
  return `${quote(name)} is not a known type; did you mean "${nearest(name, names)}"?`;
}

/** `types` has one of each shape of payload among the handler's types. */
function comparisonProblem(app: Declaring, types: EventType[], comparison: Comparison): string | undefined {
  const { path } = comparison;
  const notation = notationProblem(path);
  if (notation) return notation;
  const fields = [...new Set(types.map((type) => knownField(type, path)))];
  for (const operand of fields.includes(undefined) ? [] : operandsOf(comparison)) {
    const ofKinds = fields.map((field) => kindProblem(comparison, field, operand));
    const namesType = path === "type" && typeof operand === "string" && isEquality(comparison);
    const problem =
      (path === "context.timestamp" && timestampProblem(operand)) ||
      (namesType && unknownTypeProblem(app, operand)) ||
      (ofKinds.every(Boolean) && ofKinds[0]);
    if (problem) return problem;
  }
  return undefined;
}

/** Whether events of the type pass: `undefined` if that depends on more than the type. */
function passesByType(condition: Condition, type: string): boolean | undefined {
  if (!("join" in condition)) return condition.path === "type" ? valuePasses(condition, type) : undefined;
  const results = condition.of.map((part) => passesByType(part, type));
  const decisive = condition.join !== "all";
  const result = results.includes(decisive) ? decisive : results.includes(undefined) ? undefined : !decisive;
  return condition.join === "none" && result !== undefined ? !result : result;
}

/** A caller may add any field, so these are only likely mistakes. */
function doubtAbout(types: EventType[], comparison: Comparison): string | undefined {
  const { path, operator, operand } = comparison;
  if (operator === "$in" && (operand as unknown[]).length === 0) return `$in on ${quote(path)} has an empty list`;
  const flag = /\.is_\w+$/.test(path) && operandsOf(comparison).find((one) => one === "true" || one === "false");
  if (flag) return `${quote(path)} is compared with the text "${flag}"; write ${flag} without quotes`;
  const [root, key] = path.split(".");
  const shapes = root === "context" ? [CONTEXT] : types.map(({ payload }) => payload);
  if (key === undefined || shapes.includes(undefined)) return undefined;
  const known = shapes.flatMap((shape) => Object.keys(shape ?? {}).map((name) => name.replace("?", "")));
  const near =
    !known.includes(key) && known.find((name) => distance(name, key.toLowerCase()) <= (name.length > 6 ? 2 : 1));
  return near ? `${quote(path)} names ${quote(key)}; did you mean "${near}"?` : undefined;
}

/** The first mistake in the filter of a handler with these `events`. A certain one comes before any other. */
export function findMistake(
  app: Declaring,
  handler: { events: readonly string[] },
  filter: Filter,
): Mistake | undefined {
  const types = subscribedTypes(app, handler);
  const shapes = [...new Map(types.map((type) => [type.payload, type])).values()];
  const condition = readFilter(filter);
  const comparisons = comparisonsOf(condition);
  let problem = missingDollar(filter);
  for (const comparison of comparisons) problem ??= comparisonProblem(app, shapes, comparison);
  if (!problem && types.length > 0 && types.every(({ name }) => passesByType(condition, name) === false)) {
    problem = 'its condition on "type" leaves none of the types in the handler\'s events';
  }
  if (problem) return { message: problem, certain: true };
  const doubt = comparisons.map((comparison) => doubtAbout(shapes, comparison)).find(Boolean);
  return doubt === undefined ? undefined : { message: doubt, certain: false };
}
