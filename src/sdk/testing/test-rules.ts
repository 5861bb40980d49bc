import type { Declaring } from "../../model/events/catalog.ts";
import type { EventType } from "../../model/events/declaration.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { type CompiledRule, compileRules } from "../../model/rules/compile.ts";
import { factsOf } from "../../model/rules/facts.ts";
import { denialIn, judgeMatches, type LimitCounter, matchRules } from "../../model/rules/judge.ts";
import { type Limit, type RuleInput, rulesSchema } from "../../model/rules/schema.ts";
import { validate } from "../../model/values/validation.ts";

/** An app's rules, with the counts of their limits in memory. */
export class TestRules implements LimitCounter {
  readonly #rules: CompiledRule[];
  /** By rule and key, the times of the calls that passed. */
  readonly #passed = new Map<string, number[]>();

  /** Throws for rules that the service would refuse. */
  constructor(app: Declaring, rules: readonly RuleInput[]) {
    this.#rules = compileRules(app, validate(rulesSchema, rules, "InvalidConfig", ["rules"]));
  }

  /** The message of the rule that denies the call, if one does. */
  denialOf(type: EventType, payload: JsonObject, context: JsonObject): string | undefined {
    return denialIn(judgeMatches(matchRules(this.#rules, factsOf(type, payload, context)), this));
  }

  isUsedUp(rule: string, { count, seconds }: Limit, key: string): boolean {
    const at = this.#passed.get(`${rule} ${key}`)?.at(-count);
    return at !== undefined && at > Date.now() - seconds * 1000;
  }

  count(rule: string, key: string): void {
    const name = `${rule} ${key}`;
    this.#passed.set(name, [...(this.#passed.get(name) ?? []), Date.now()]);
  }
}
