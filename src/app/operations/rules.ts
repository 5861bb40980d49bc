/** Runs the app's rules inside the one call that `before()` makes, so that no list has to leave the object. */
import type { RuleStats, RuleTest, RuleTestResult } from "../../model/admin/rule-views.ts";
import { checkPayload } from "../../model/calls/call-schemas.ts";
import { invalid } from "../../model/errors.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { type JsonObject, parsePlainJson } from "../../model/json/json.ts";
import { type CompiledRule, occasionProblem } from "../../model/rules/compile.ts";
import { type Facts, factsOf } from "../../model/rules/facts.ts";
import { cannotJudge, type Finding, judgeMatches, matchRules, rulesFor } from "../../model/rules/judge.ts";
import type { Match } from "../../model/rules/match.ts";
import { typesCovered } from "../../model/rules/occasions.ts";
import { testFacts } from "../../model/rules/test-facts.ts";
import { describeError } from "../../platform/log.ts";
import { openVault } from "../../platform/vault.ts";
import type { CallToJudge } from "../../protocol/before.ts";
import type { Tx } from "../core/index.ts";
import type { Needs } from "./needs.ts";

export type RuleNeeds = Needs<"env" | "storage" | "config" | "limits" | "counts">;

/** In place of a handler's key in the counts. Each counter is named `<what>:<rule>`. */
export const RULE_COUNTS = "@rules";
/** Hex digits of a hash that are stored: 128 bits. */
const HASH_LENGTH = 32;

/** Swaps each key of a limit for its keyed hash. */
async function withHashedKeys({ env, config, limits }: RuleNeeds, matches: Match[]): Promise<Match[]> {
  const app = config.current.id;
  const hashed = matches.map(async (match): Promise<Match[]> => {
    const { id, limit, mode } = match.rule;
    if (match.keys.length === 0) return [match];
    try {
      const vault = await openVault(env);
      const hashes = await Promise.all(
        match.keys.map((key) => vault.fingerprints(`limit ${app} ${id} ${limit?.per} ${key}`)),
      );
      const cut = hashes.map((ofKey) => ofKey.map((hash) => hash.slice(0, HASH_LENGTH)));
      return [{ ...match, keys: cut.map((ofKey) => limits.hashInUse(id, ofKey)) }];
    } catch (error) {
      if (mode === "monitor") return [];
      throw cannotJudge(id, describeError(error));
    }
  });
  return (await Promise.all(hashed)).flat();
}

function prepare(needs: RuleNeeds, rules: readonly CompiledRule[], facts: Facts): Match[] | Promise<Match[]> {
  const matches = matchRules(rules, facts);
  return matches.some(({ keys }) => keys.length > 0) ? withHashedKeys(needs, matches) : matches;
}

/** Checks and counts in one transaction, so that parallel calls cannot pass a limit together. */
function judgeAndCount(tx: Tx, { limits, counts }: RuleNeeds, matches: readonly Match[]): Finding[] {
  const findings = judgeMatches(matches, {
    isUsedUp: (rule, limit, key) => limits.isUsedUp(rule, limit, key, tx.now),
    count: (rule, key) => limits.count(tx, rule, key),
  });
  for (const { rule, outcome, missing } of findings) {
    if (outcome !== "allowed") counts.addCounter(tx, RULE_COUNTS, `${outcome}:${rule}`);
    for (const value of missing) counts.addCounter(tx, RULE_COUNTS, `missing_${value}:${rule}`);
  }
  return findings;
}

/** `undefined` if no rule covers the call. A Worker of release 0.2.0 sends no `call`, and would not act on a denial. */
export async function runRules(
  needs: RuleNeeds,
  type: EventType,
  call: CallToJudge | undefined,
): Promise<Finding[] | undefined> {
  const rules = rulesFor(needs.config.current.rules, type.name);
  if (rules.length === 0) return undefined;
  if (!call) {
    const enforced = rules.find(({ mode }) => mode !== "monitor");
    if (enforced) throw cannotJudge(enforced.id, "the Worker still runs a release without rules. Try again.");
    return undefined;
  }
  const [given, context] = [call.payloadJson, call.contextJson].map(parsePlainJson) as [JsonObject, JsonObject];
  // The Worker has checked the payload of a fixed type. No other bad call may use up a limit either.
  const payload = type.fixed ? given : checkPayload(type, given, ["payload"]);
  const matches = await prepare(needs, rules, factsOf(type, payload, context));
  if (matches.length === 0) return undefined;
  // Throws if the app has been deleted meanwhile.
  void needs.config.current;
  return needs.storage.write((tx) => judgeAndCount(tx, needs, matches));
}

/** What the rules would say to a call now. It counts nothing. */
export async function testRules(needs: RuleNeeds, test: RuleTest): Promise<RuleTestResult> {
  const { settings, rules } = needs.config.current;
  const [name] = typesCovered(settings, [test.on]);
  if (name === undefined) {
    const message = occasionProblem(settings, test.on) ?? "covers none of the app's blocking types";
    throw invalid("InvalidInput", [{ path: "on", message }]);
  }
  const matches = await prepare(needs, rules, testFacts(needs.config.type(name, "on"), test));
  const findings = judgeMatches(matches, {
    isUsedUp: (rule, limit, key) => needs.limits.isUsedUp(rule, limit, key, Date.now()),
    count: () => {},
  });
  const denial = findings.find(({ outcome }) => outcome === "denied");
  const objection = denial ?? findings.find(({ outcome }) => outcome === "would_deny");
  return { allowed: !denial, rule: objection?.rule ?? null };
}

/** `counters` are those of `RULE_COUNTS`, summed over some span of time. */
export function ruleStats(id: string, counters: Partial<Record<string, number>>): Omit<RuleStats, "warnings"> {
  const count = (what: string): number => counters[`${what}:${id}`] ?? 0;
  return {
    id,
    denied: count("denied"),
    would_deny: count("would_deny"),
    missing_ip: count("missing_ip"),
    missing_country: count("missing_country"),
  };
}
