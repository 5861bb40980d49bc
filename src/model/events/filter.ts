/** Decides whether an event passes a handler's `filter`. sift walks the paths and their arrays. */
import siftModule from "sift";
import { canonicalJson, type JsonObject, parsePlainJson } from "../json/json.ts";
import { type Comparison, type Condition, readFilter } from "./filter-syntax.ts";

export interface FilterSubject {
  type: string;
  payload: JsonObject;
  context: JsonObject;
}

type Test<Value> = (value: Value) => boolean;
type Ordered = number | bigint | string;

// The default export is the function under Node.js and in a bundle; the package's types put it one level down.
const sift = siftModule as unknown as typeof siftModule.default;

const MAX_COMPILED_FILTERS = 1000;
const compiled = new Map<string, Test<FilterSubject>>();

function isNumeric(value: unknown): value is number | bigint {
  return typeof value === "number" || typeof value === "bigint";
}

function equalTo(operand: unknown): Test<unknown> {
  if (operand === null) return (value) => value === null || value === undefined;
  // Only `<=` and its kin compare a BigInt with a number by value.
  if (isNumeric(operand)) return (value) => isNumeric(value) && value <= operand && value >= operand;
  if (typeof operand !== "object") return (value) => value === operand;
  const text = canonicalJson(operand);
  return (value) => typeof value === "object" && canonicalJson(value) === text;
}

/** sift's own comparisons never match a BigInt with a number. `$ne` and `$nin` give the test to be negated. */
function valueTest({ operator, operand }: Comparison): Test<unknown> {
  const ordered =
    (holds: (value: Ordered, bound: Ordered) => boolean): Test<unknown> =>
    (value) =>
      (isNumeric(operand) ? isNumeric(value) : typeof value === "string") &&
      holds(value as Ordered, operand as Ordered);
  switch (operator) {
    case "$eq":
    case "$ne":
      return equalTo(operand);
    case "$in":
    case "$nin": {
      const tests = (operand as unknown[]).map(equalTo);
      return (value) => tests.some((test) => test(value));
    }
    case "$gt":
      return ordered((value, bound) => value > bound);
    case "$gte":
      return ordered((value, bound) => value >= bound);
    case "$lt":
      return ordered((value, bound) => value < bound);
    case "$lte":
      return ordered((value, bound) => value <= bound);
    case "$exists":
      return (value) => value !== undefined;
    case "$startsWith":
    case "$endsWith": {
      const part = (operand as string).toLowerCase();
      const method = operator === "$startsWith" ? "startsWith" : "endsWith";
      return (value) => typeof value === "string" && value.toLowerCase()[method](part);
    }
  }
}

function compileComparison(comparison: Comparison): Test<FilterSubject> {
  const { path, operator, operand } = comparison;
  const test = valueTest(comparison);
  // Over RPC a payload may hold a Date, which handlers get as text.
  const $eq: Test<unknown> = (value) => test(value instanceof Date ? value.toISOString() : value);
  const someValuePasses = sift({ [path]: operator === "$exists" ? { $exists: true, $eq } : { $eq } });
  const negated = operator === "$ne" || operator === "$nin" || (operator === "$exists" && !operand);
  return (subject) => someValuePasses(subject) !== negated;
}

function compile(condition: Condition): Test<FilterSubject> {
  if (!("join" in condition)) return compileComparison(condition);
  const tests = condition.of.map(compile);
  if (condition.join === "all") return (subject) => tests.every((test) => test(subject));
  return (subject) => tests.some((test) => test(subject)) === (condition.join === "any");
}

/** `filter` is the JSON text of a filter that `filterSchema` has accepted. Without one, every event passes. */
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
