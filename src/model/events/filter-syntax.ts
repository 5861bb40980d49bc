/** Reads a handler's `filter`, which is in MongoDB's query syntax, into a tree of single comparisons. */
import { isJsonObject } from "../json/json.ts";
import { MAX_QUOTED_KEY_LENGTH } from "../limits.ts";

interface OperandRule {
  fits(operand: unknown): boolean;
  wanted: string;
}

const ANY: OperandRule = { fits: () => true, wanted: "a value" };
const LIST: OperandRule = { fits: Array.isArray, wanted: "a list" };
const TEXT: OperandRule = { fits: (operand) => typeof operand === "string", wanted: "text" };
const FLAG: OperandRule = { fits: (operand) => [true, false, 1, 0].includes(operand as 0), wanted: "true or false" };
const ORDERED: OperandRule = {
  fits: (operand) => ["number", "bigint", "string"].includes(typeof operand),
  wanted: "a number or text",
};

const OPERANDS = {
  $eq: ANY,
  $ne: ANY,
  $gt: ORDERED,
  $gte: ORDERED,
  $lt: ORDERED,
  $lte: ORDERED,
  $in: LIST,
  $nin: LIST,
  $exists: FLAG,
  $startsWith: TEXT,
  $endsWith: TEXT,
};
const OPERATORS = [...Object.keys(OPERANDS), "$and", "$or", "$not"];
const FIELD_PATH = /^(?:type|(?:payload|context)(?:\.[^.]+)*)$/;

export interface Comparison {
  /** Dotted, from `type`, `payload` or `context`. */
  path: string;
  operator: keyof typeof OPERANDS;
  operand: unknown;
}

export type Condition = Comparison | { join: "all" | "any" | "none"; of: Condition[] };

export class FilterSyntaxError extends Error {}

function quote(name: string): string {
  return JSON.stringify(name.slice(0, MAX_QUOTED_KEY_LENGTH));
}

/** An operator inside a value would be compared as plain data, and never match. */
function refuseOperatorsIn(operand: unknown, operator: string): void {
  if (typeof operand !== "object" || operand === null) return;
  for (const [key, member] of Object.entries(operand)) {
    if (key.startsWith("$")) throw new FilterSyntaxError(`${quote(key)} cannot stand inside the value of ${operator}`);
    refuseOperatorsIn(member, operator);
  }
}

function readComparison(path: string, operator: Comparison["operator"], operand: unknown): Comparison {
  if (path === "")
    throw new FilterSyntaxError(`${operator} needs a field, as in {"payload.reason": {"${operator}": …}}`);
  const { fits, wanted } = OPERANDS[operator];
  if (!fits(operand)) throw new FilterSyntaxError(`${operator} on ${quote(path)} takes ${wanted}`);
  refuseOperatorsIn(operand, operator);
  return { path, operator, operand };
}

function readMember(path: string, key: string, value: unknown): Condition {
  if (key === "$and" || key === "$or") {
    if (!Array.isArray(value) || value.length === 0 || !value.every(isJsonObject)) {
      throw new FilterSyntaxError(`${key} takes a list of one or more objects`);
    }
    return { join: key === "$and" ? "all" : "any", of: value.map((part) => readFilter(part, path)) };
  }
  if (key === "$not") {
    if (!isJsonObject(value)) throw new FilterSyntaxError("$not takes an object; for a single value use $ne");
    return { join: "none", of: [readFilter(value, path)] };
  }
  if (Object.hasOwn(OPERANDS, key)) return readComparison(path, key as Comparison["operator"], value);
  if (key.startsWith("$")) {
    throw new FilterSyntaxError(`${quote(key)} is not an operator that a filter may use; use ${OPERATORS.join(" ")}`);
  }
  const field = path === "" ? key : `${path}.${key}`;
  if (FIELD_PATH.test(field)) return readFilter(value, field);
  throw new FilterSyntaxError(`${quote(field)} is not "type" or a dotted path into "payload" or "context"`);
}

/** A nested object means the same as its dotted path. Throws a `FilterSyntaxError` that names the mistake. */
export function readFilter(query: unknown, path = ""): Condition {
  if (!isJsonObject(query)) return readComparison(path, "$eq", query);
  const members = Object.entries(query).map(([key, value]) => readMember(path, key, value));
  if (members.length === 0 && path !== "") {
    throw new FilterSyntaxError(`${quote(path)} has no condition; to match an empty object write {"$eq": {}}`);
  }
  return members.length === 1 ? (members[0] as Condition) : { join: "all", of: members };
}

export function comparisonsOf(condition: Condition): Comparison[] {
  return "join" in condition ? condition.of.flatMap(comparisonsOf) : [condition];
}
