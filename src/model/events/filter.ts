/** Decides whether an event passes a handler's `filter`. */
import { canonicalJson, type JsonObject, parsePlainJson } from "../json/json.ts";
import { type Comparison, type Condition, readFilter } from "./filter-syntax.ts";
import { valuesAt } from "./paths.ts";

export interface FilterSubject {
  type: string;
  payload: JsonObject;
  context: JsonObject;
}

type Test<Value> = (value: Value) => boolean;
type Ordered = number | bigint | string;

const MAX_COMPILED_FILTERS = 1000;
const compiled = new Map<string, Test<FilterSubject>>();

function isNumeric(value: unknown): value is number | bigint {
  return typeof value === "number" || typeof value === "bigint";
}

/** One value for all that are equal: a missing field is `null`, and a BigInt is the number of the same value. */
function scalarKey(value: unknown): unknown {
  if (typeof value !== "bigint") return value ?? null;
  const number = Number(value);
  return Number.isFinite(number) && BigInt(number) === value ? number : value;
}

function isComposite(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

function intersects(first: ReadonlySet<unknown>, second: ReadonlySet<unknown>): boolean {
  if (first.size > second.size) return intersects(second, first);
  for (const member of first) if (second.has(member)) return true;
  return false;
}

/** The values of a field or of an operand. Both may be long lists, so they are compared through sets. */
class Values {
  readonly all: unknown[];
  #scalars: Set<unknown> | undefined;
  #composites: Set<string> | undefined;
  #lowered: { texts: string[]; joined: string } | undefined;

  constructor(values: readonly unknown[]) {
    // Over RPC a payload may hold a Date, which handlers get as text.
    this.all = values.map((value) => (value instanceof Date ? value.toISOString() : value));
  }

  get scalars(): Set<unknown> {
    this.#scalars ??= new Set(this.all.filter((value) => !isComposite(value)).map(scalarKey));
    return this.#scalars;
  }

  get composites(): Set<string> {
    this.#composites ??= new Set(this.all.filter(isComposite).map(canonicalJson));
    return this.#composites;
  }

  includesAnyOf(wanted: Values): boolean {
    if (intersects(this.scalars, wanted.scalars)) return true;
    return wanted.composites.size > 0 && intersects(this.composites, wanted.composites);
  }

  /** `part` is in lower case. */
  someText(method: "startsWith" | "endsWith", part: string): boolean {
    if (!this.#lowered) {
      const texts = this.all.flatMap((value) => (typeof value === "string" ? [value.toLowerCase()] : []));
      this.#lowered = { texts, joined: texts.join("") };
    }
    // One search rules out most parts, however many texts there are.
    return this.#lowered.joined.includes(part) && this.#lowered.texts.some((text) => text[method](part));
  }
}

/** Each field of an event is read once, however many filters compare it. */
const fieldsBySubject = new WeakMap<FilterSubject, Map<string, Values>>();

function fieldOf(subject: FilterSubject, path: string): Values {
  const fields = fieldsBySubject.get(subject) ?? new Map<string, Values>();
  if (fields.size === 0) fieldsBySubject.set(subject, fields);
  const known = fields.get(path);
  if (known) return known;
  const field = new Values(valuesAt(subject, path));
  fields.set(path, field);
  return field;
}

function fieldTest({ operator, operand }: Comparison): Test<Values> {
  const ordered =
    (holds: (value: Ordered, bound: Ordered) => boolean): Test<Values> =>
    ({ all }) =>
      all.some(
        (value) =>
          (isNumeric(operand) ? isNumeric(value) : typeof value === "string") &&
          holds(value as Ordered, operand as Ordered),
      );
  const among = (list: unknown[], wanted: boolean): Test<Values> => {
    const operands = new Values(list);
    return (field) => field.includesAnyOf(operands) === wanted;
  };
  switch (operator) {
    case "$eq":
    case "$ne":
      return among([operand], operator === "$eq");
    case "$in":
    case "$nin":
      return among(operand as unknown[], operator === "$in");
    case "$gt":
      return ordered((value, bound) => value > bound);
    case "$gte":
      return ordered((value, bound) => value >= bound);
    case "$lt":
      return ordered((value, bound) => value < bound);
    case "$lte":
      return ordered((value, bound) => value <= bound);
    case "$exists":
      return ({ all }) => all.some((value) => value !== undefined) === Boolean(operand);
    case "$startsWith":
    case "$endsWith": {
      const part = (operand as string).toLowerCase();
      return (field) => field.someText(operator === "$startsWith" ? "startsWith" : "endsWith", part);
    }
  }
}

/** Whether a field with this one value passes the comparison. */
export function valuePasses(comparison: Comparison, value: unknown): boolean {
  return fieldTest(comparison)(new Values([value]));
}

function compile(condition: Condition): Test<FilterSubject> {
  if (!("join" in condition)) {
    const test = fieldTest(condition);
    return (subject) => test(fieldOf(subject, condition.path));
  }
  const tests = condition.of.map(compile);
  if (condition.join === "all") return (subject) => tests.every((test) => test(subject));
  return (subject) => tests.some((test) => test(subject)) === (condition.join === "any");
}

/**
 * `filter` is the JSON text of a filter that `filterSchema` has accepted. Without one, every event passes. Give
 * several filters the same `subject` object, and do not change it in between.
 */
export function matchesFilter(filter: string | null | undefined, subject: FilterSubject): boolean {
  if (!filter) return true;
  let test = compiled.get(filter);
  if (!test) {
    if (compiled.size >= MAX_COMPILED_FILTERS) compiled.clear();
    test = compile(readFilter(parsePlainJson(filter)));
    compiled.set(filter, test);
  }
  return test(subject);
}
