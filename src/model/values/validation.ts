import { distance } from "fastest-levenshtein";
import * as z from "zod";
import { formatPath, invalid, type Problem, type Reason } from "../errors.ts";
import { ID_PATTERN } from "../limits.ts";

export const idSchema = z
  .string()
  .regex(ID_PATTERN, "must be 1 to 63 lowercase letters, digits, _ or -, starting with a letter or digit");

function fold(name: string): string {
  return name.slice(0, 128).toLowerCase().replace(/[_.-]/g, "");
}

/** From 0 to about 1. It is relative to length, or the shortest name would be near to everything; a part counts as near. */
function unlikeness(first: string, second: string): number {
  const [a, b] = [fold(first), fold(second)];
  const share = distance(a, b) / Math.max(a.length, b.length, 1);
  const isPart = Math.min(a.length, b.length) > 2 && (a.includes(b) || b.includes(a));
  // Dotted names and the others are different families of event types.
  return (isPart ? share / 2 : share) + (first.includes(".") === second.includes(".") ? 0 : 0.15);
}

/** The known name that a mistyped one most likely meant. */
export function nearest(name: string, known: readonly string[]): string | undefined {
  const scores = known.map((candidate) => unlikeness(name, candidate));
  return known[scores.indexOf(Math.min(...scores))];
}

function adviseOnKey(key: string, known: readonly string[]): string {
  const near = nearest(key, known);
  if (near === undefined) return "remove it";
  return `remove it, or ${unlikeness(key, near) <= 0.5 ? `did you mean "${near}"?` : `use one of ${known.join(", ")}`}`;
}

const KINDS: Record<string, string> = {
  string: "text",
  number: "a number",
  bigint: "a number too large for this field",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "an object",
  record: "an object",
};

function describeWrongType(expected: string, input: unknown): string {
  const wanted = KINDS[expected] ?? expected;
  if (input === undefined) return `is required and must be ${wanted}`;
  const found = input === null ? "null" : KINDS[Array.isArray(input) ? "array" : typeof input];
  const quoted = typeof input === "string" && ["number", "int", "boolean"].includes(expected);
  return `must be ${wanted}, not ${found}${quoted ? " (write it without quotes)" : ""}`;
}

/** For a value that has none of a union's types. Otherwise zod's own message stands. */
function describeWrongUnion(branches: readonly z.core.$ZodIssue[][], input: unknown): string | undefined {
  const kinds = branches.map(([first]) =>
    first?.code === "invalid_type" && first.path.length === 0 ? (KINDS[first.expected] ?? first.expected) : undefined,
  );
  return kinds.length === 0 || kinds.includes(undefined)
    ? undefined
    : describeWrongType([...new Set(kinds)].join(" or "), input);
}

function describeBound(origin: string, side: string, bound: number | bigint): string {
  if (origin === "string") return `must have ${side} ${bound} character${bound === 1 ? "" : "s"}`;
  if (origin === "array") return `must have ${side} ${bound} item${bound === 1 ? "" : "s"}`;
  return `must be ${side} ${bound}`;
}

/** Says what to do, and never repeats the value: it may be a secret. */
function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "invalid_type":
      return describeWrongType(issue.expected, issue.input);
    case "invalid_union":
      return describeWrongUnion(issue.errors, issue.input);
    case "invalid_value":
      return `must be one of ${issue.values.map((value) => JSON.stringify(value)).join(", ")}`;
    case "too_small":
      return describeBound(issue.origin, "at least", issue.minimum);
    case "too_big":
      return describeBound(issue.origin, "at most", issue.maximum);
    case "unrecognized_keys":
      // Only here is the schema at hand; `toProblems` turns its keys into a suggestion.
      return issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape).join(" ") : "";
    default:
      return undefined;
  }
}

function toProblems(issue: z.core.$ZodIssue, prefix: readonly PropertyKey[]): Problem[] {
  const path = [...prefix, ...issue.path];
  if (issue.code !== "unrecognized_keys") return [{ path: formatPath(path), message: issue.message }];
  const known = issue.message.split(" ").filter(Boolean);
  return issue.keys.slice(0, 10).map((key) => ({
    path: formatPath([...path, key]),
    message: `is not a known key; ${adviseOnKey(key, known)}`,
  }));
}

/** Parses `input`, or throws an error that names each wrong field by its path below `prefix`. */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  reason: Reason = "InvalidInput",
  prefix: readonly PropertyKey[] = [],
): z.output<Schema> {
  const result = schema.safeParse(input, { error: describeIssue });
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, 10).flatMap((issue) => toProblems(issue, prefix));
  throw invalid(reason, problems);
}
