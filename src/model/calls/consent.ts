import type { EventType } from "../events/declaration.ts";
import {
  applyMutations,
  mutablePaths,
  mutatedPaths,
  resultingUser,
  type VerifyCriteria,
  withDerivedVerification,
  withMutatedPaths,
} from "../events/mutations.ts";
import { valueAt } from "../events/paths.ts";
import { isJsonObject, type JsonObject, stringifyJson } from "../json/json.ts";
import { MAX_EVENT_BYTES, MAX_JSON_DEPTH, MAX_QUOTED_KEY_LENGTH } from "../limits.ts";
import { byteLength } from "../values/bytes.ts";
import type { Allowance } from "./answers.ts";
import type { Allowed } from "./calls.ts";
import { isUnchanged } from "./empty-values.ts";

function levelsOf(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  return 1 + Object.values(value).reduce((deepest: number, member) => Math.max(deepest, levelsOf(member)), 0);
}

/** The caller's own members at a path of a type that only takes additions. */
function givenMembers(payload: JsonObject, path: string): JsonObject {
  const members = { ...(valueAt(payload, path.split(".")) as JsonObject) };
  for (const key of Object.keys(members)) if (members[key] === undefined) delete members[key];
  return members;
}

/** What the handlers that allowed one BEFORE event have made of it so far. */
export class Consent {
  readonly #type: EventType;
  readonly #given: JsonObject;
  readonly #criteria: VerifyCriteria;
  readonly #contextBytes: number;
  #result: Allowed;

  constructor(type: EventType, payload: JsonObject, criteria: VerifyCriteria, contextBytes = 0) {
    this.#type = type;
    this.#given = payload;
    this.#criteria = criteria;
    this.#contextBytes = contextBytes;
    this.#result = { is_allowed: true, payload, mutations: {} };
  }

  get result(): Allowed {
    return this.#result;
  }

  /** Takes in one answer, whole or not at all. Gives the cause of a failed delivery if it cannot. */
  add({ mutations, demands, ignored = [], misplaced = [] }: Allowance, handler?: string): string | undefined {
    const paths = mutatedPaths(this.#type, mutations);
    const overwritten = paths.filter((path) => this.#dropsEarlierKeys(path, mutations));
    if (paths.length > 0) {
      const problem = paths.map((path) => this.#pathProblem(path, mutations)).find(Boolean);
      if (problem) return problem;
      const next = this.#mutated(mutations, paths);
      const limit = this.#limitPassed(next);
      if (limit) return `its mutations take the event over the limit of ${limit}`;
      this.#result = next;
    }
    const who = handler === undefined ? "A handler" : `The handler "${handler}"`;
    const mutable = mutablePaths(this.#type).slice(0, 10).join(", ");
    const takes = mutable ? `takes only ${mutable}, inside "mutations"` : "takes no mutations";
    const added = [
      ...ignored.map((part) => `${who} gave ${part}, which ${this.#type.name} does not take. It was ignored.`),
      ...misplaced.map(
        (key) => `${who} gave "${key}" at the top of its answer, where it was ignored. ${this.#type.name} ${takes}.`,
      ),
      ...overwritten.map(
        (path) =>
          `${who} replaced ${path} without keys that an earlier handler had added, so those are lost. Start from the ${path} in the payload.`,
      ),
    ];
    const warnings = [...(this.#result.warnings ?? []), ...added];
    this.#result = { ...this.#result, ...demands, ...(warnings.length > 0 && { warnings }) };
    return undefined;
  }

  /** A mutation replaces its path whole, and so can undo an earlier handler's. The keys are not named: they may be personal. */
  #dropsEarlierKeys(path: string, mutations: JsonObject): boolean {
    const keys = path.split(".");
    const earlier = valueAt(this.#result.mutations, keys);
    if (!isJsonObject(earlier)) return false;
    const given = valueAt(this.#type.mutable === null ? resultingUser(this.#type, this.#given) : this.#given, keys);
    const isIn = (holder: unknown, key: string): boolean => valueAt(holder, [key]) !== undefined;
    return Object.keys(earlier).some((key) => !isIn(given, key) && !isIn(valueAt(mutations, keys), key));
  }

  #pathProblem(path: string, mutations: JsonObject): string | undefined {
    if (this.#type.mutable === null) return undefined;
    const keys = path.split(".");
    const holders = keys.slice(1).map((_, index) => valueAt(this.#result.payload, keys.slice(0, index + 1)));
    if (holders.some((holder) => holder != null && !isJsonObject(holder))) {
      return `set ${path}, but the payload has something other than an object on the way to it`;
    }
    if (!this.#type.addsOnly) return undefined;
    const answered = valueAt(mutations, keys);
    for (const [key, value] of Object.entries(givenMembers(this.#given, path))) {
      const returned = valueAt(answered, [key]);
      if (returned !== undefined && isUnchanged(returned, value)) continue;
      const what = `${returned === undefined ? "dropped" : "changed"} ${JSON.stringify(key.slice(0, MAX_QUOTED_KEY_LENGTH))}`;
      return `${what} in ${path}; answer with all that the caller gave, and only add to it`;
    }
    return undefined;
  }

  #mutated(asked: JsonObject, paths: readonly string[]): Allowed {
    const type = this.#type;
    const { payload, mutations } = this.#result;
    if (type.mutable === null) {
      const user = { ...resultingUser(type, payload), ...mutations };
      const set = withDerivedVerification(asked, user, this.#criteria);
      return { ...this.#result, payload: applyMutations(type.name, payload, set), mutations: { ...mutations, ...set } };
    }
    // The caller's values stay exact, whatever the handler's language made of them.
    for (const path of type.addsOnly ? paths : []) {
      const keys = path.split(".");
      const holder = valueAt(asked, keys.slice(0, -1)) as JsonObject;
      const key = keys.at(-1) as string;
      holder[key] = { ...(holder[key] as JsonObject), ...givenMembers(this.#given, path) };
    }
    const set = (target: JsonObject): JsonObject => withMutatedPaths(type, target, asked);
    return { ...this.#result, payload: set(payload), mutations: set(mutations) };
  }

  /** Past a limit the operation would commit, and its AFTER event then be refused. */
  #limitPassed({ payload, mutations }: Allowed): string | undefined {
    if (byteLength(stringifyJson(payload)) + this.#contextBytes > MAX_EVENT_BYTES) return "256 KiB";
    const laterCall = { events: [{ payload: this.#type.mutable === null ? { user: mutations } : mutations }] };
    return levelsOf(laterCall) > MAX_JSON_DEPTH ? `${MAX_JSON_DEPTH} levels` : undefined;
  }
}
