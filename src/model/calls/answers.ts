/** What a BEFORE handler's `{is_allowed, …}` means for a type. */
import * as z from "zod";
import { formatPath, invalid, type ServiceError } from "../errors.ts";
import { DEMANDS, type EventType } from "../events/declaration.ts";
import { mutablePaths } from "../events/mutations.ts";
import { mutationSchemaOf } from "../events/payloads.ts";
import { isJsonObject, type JsonObject, withMember } from "../json/json.ts";
import { validate } from "../values/validation.ts";
import type { Demands, Denial } from "./calls.ts";
import { demandSchemas } from "./demands.ts";
import { givesNothing, isEmptyList, validateMended, withoutNulls } from "./empty-values.ts";

export interface Allowance {
  kind: "allow";
  /** Only mutable paths, and none that was `null`. */
  mutations: JsonObject;
  demands?: Demands;
  /** The parts of the answer that this type does not take. */
  ignored?: string[];
  /** Members that stand beside `mutations`, and have an effect only inside it. */
  misplaced?: string[];
}

export interface Refusal {
  kind: "deny";
  denial: Denial;
  /** The receiver's sentence for the operator, if it refused only because it cannot decide. */
  misconfigured?: string;
}

export type Verdict = Allowance | Refusal | { kind: "failed"; cause: string };

const ANSWER_KEYS: readonly string[] = ["is_allowed", "mutations", "reason", "title", "data", ...DEMANDS];

const allowSchema = z.compile(z.object({ is_allowed: z.boolean() }));
const denySchema = z.object({
  reason: z.string().regex(/\S/, "must not be empty"),
  mutations: z.custom(givesNothing, "cannot come with a denial").optional(),
});
const bareDenySchema = denySchema.extend({ reason: z.string().nullish() });

function refuse(path: readonly string[], message: string): ServiceError {
  return invalid("InvalidInput", [{ path: formatPath(["mutations", ...path]), message }]);
}

function notMutable(type: EventType, path: readonly string[]): ServiceError {
  const paths = mutablePaths(type);
  const advice = paths.length > 0 ? `set only ${paths.slice(0, 10).join(", ")}` : `${type.name} takes no mutations`;
  // The cause is logged, and a key of the handler's choosing could be a secret that it was sent.
  if (type.secret_fields.length > 0) return refuse(path.slice(0, -1), `has a key that is not mutable; ${advice}`);
  return refuse(path, `is not mutable; ${advice}`);
}

function readBranch(type: EventType, given: unknown, at: readonly string[]): JsonObject {
  if (given == null || isEmptyList(given)) return {};
  if (!isJsonObject(given)) throw refuse(at, "must be an object");
  let branch: JsonObject = {};
  for (const [key, value] of Object.entries(given)) {
    if (value === null || (at.length === 0 && type.ignoredMutations?.includes(key))) continue;
    const keys = [...at, key];
    const path = keys.join(".");
    const found = !key.includes(".") && mutablePaths(type).find((mutable) => `${mutable}.`.startsWith(`${path}.`));
    if (!found) throw notMutable(type, keys);
    const isLeaf = found === path;
    const member = isLeaf
      ? validateMended(mutationSchemaOf(type, keys), value, ["mutations", ...keys])
      : readBranch(type, value, keys);
    if (isLeaf || Object.keys(member as JsonObject).length > 0) {
      branch = withMember(branch, key, member === value ? given : { [key]: member });
    }
  }
  return branch;
}

/** Throws a `ServiceError` that names what is not mutable, or of the wrong type. */
export function readMutations(type: EventType, given: unknown): JsonObject {
  return readBranch(type, given, []);
}

function readDenial(type: EventType, answer: JsonObject): Denial {
  const { reason } = validate(type.reasonOptional ? bareDenySchema : denySchema, answer);
  const { title, data } = answer;
  return {
    ...(typeof title === "string" && title !== "" && { title }),
    reason: reason ?? "",
    ...(data !== undefined && { data }),
  };
}

function misplacedMembers(type: EventType, answer: JsonObject): string[] {
  const branches = mutablePaths(type).map((path) => path.split(".")[0] as string);
  const candidates = new Set([...branches, "claims", "mutation"]);
  return [...candidates].filter(
    (key) => !ANSWER_KEYS.includes(key) && Object.hasOwn(answer, key) && !givesNothing(answer[key]),
  );
}

function readAllowance(type: EventType, answer: JsonObject): Allowance {
  validate(allowSchema, answer);
  const mutations = readMutations(type, answer.mutations);
  const branches = isJsonObject(answer.mutations) ? answer.mutations : {};
  const ignored = (type.ignoredMutations ?? []).flatMap((key) =>
    givesNothing(branches[key]) ? [] : `mutations.${key}`,
  );
  const demands: JsonObject = {};
  for (const key of DEMANDS) {
    const given = answer[key];
    if (givesNothing(given)) continue;
    if (!type.demands?.includes(key)) ignored.push(key);
    else demands[key] = validateMended(demandSchemas[key], isJsonObject(given) ? withoutNulls(given) : given, [key]);
  }
  return { kind: "allow", mutations, demands, ignored, misplaced: misplacedMembers(type, answer) };
}

/** Throws a `ServiceError` if the answer is not valid. */
export function readAnswer(type: EventType, answer: JsonObject): Exclude<Verdict, { kind: "failed" }> {
  return answer.is_allowed === false ? { kind: "deny", denial: readDenial(type, answer) } : readAllowance(type, answer);
}
