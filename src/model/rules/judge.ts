/** Runs an app's rules on a call. The app's object and the test client both use this, each with its own counts. */
import type { DecisionStep } from "../admin/decision-views.ts";
import { ServiceError } from "../errors.ts";
import { type CompiledRule, RULE_FORMAT } from "./compile.ts";
import type { Facts } from "./facts.ts";
import { type ContextValue, type Match, matchRule } from "./match.ts";
import { occasionOf } from "./occasions.ts";
import { DEFAULT_MESSAGE, type Limit } from "./schema.ts";

/** What one rule made of a call. A rule that had nothing to say has no finding. */
export interface Finding {
  rule: string;
  outcome: "allowed" | "denied" | "would_deny";
  /** Null if it allowed. */
  reason: string | null;
  missing: ContextValue[];
}

/** The calls that limits have counted. */
export interface LimitCounter {
  isUsedUp(rule: string, limit: Limit, key: string): boolean;
  count(rule: string, key: string): void;
}

export const CONTEXT_FIELDS = { ip: "context.ip_address", country: "context.geo_location_code" } as const;

/** The rules that can apply to calls of a type. Whether one does may still depend on the payload. */
export function rulesFor(rules: readonly CompiledRule[], type: string): CompiledRule[] {
  const occasion = occasionOf(type);
  return rules.filter(({ on }) => on.some((name) => name === type || name === occasion));
}

/** The failure of a call that a rule could not judge. It is no 503, which a client may be set to let through. */
export function cannotJudge(rule: string, cause: string): ServiceError {
  return new ServiceError("WebHookFailed", `The rule "${rule}" failed: ${cause}`, { rule, cause });
}

/** Checks the conditions of the rules that cover the call, as far as the first that is sure to deny. */
export function matchRules(rules: readonly CompiledRule[], facts: Facts): Match[] {
  const matches: Match[] = [];
  for (const rule of rules.filter(({ on }) => on.some((name) => facts.names.includes(name)))) {
    try {
      if (rule.format !== RULE_FORMAT) throw new Error("it was stored by a later release, and this one cannot read it");
      const match = matchRule(rule, facts);
      matches.push(match);
      if (match.holds && !rule.limit && rule.mode !== "monitor") break;
    } catch (error) {
      if (rule.mode !== "monitor") throw cannotJudge(rule.id, (error as Error).message);
    }
  }
  return matches;
}

/** Counts the call only if it passes, so that trying again does not lengthen a wait. */
function passesLimit({ rule: { id, limit }, keys }: Match, counter: LimitCounter): boolean {
  if (!limit || keys.some((key) => counter.isUsedUp(id, limit, key))) return false;
  for (const key of keys) counter.count(id, key);
  return true;
}

/** A denial is the last of the findings. */
export function judgeMatches(matches: readonly Match[], counter: LimitCounter): Finding[] {
  const findings: Finding[] = [];
  for (const match of matches) {
    const { rule, holds, missing } = match;
    if (holds && !passesLimit(match, counter)) {
      const outcome = rule.mode === "monitor" ? "would_deny" : "denied";
      findings.push({ rule: rule.id, outcome, reason: rule.message ?? DEFAULT_MESSAGE, missing });
      if (outcome === "denied") break;
    } else if (missing.length > 0) findings.push({ rule: rule.id, outcome: "allowed", reason: null, missing });
  }
  return findings;
}

/** The message of the rule that denied, if one did. */
export function denialIn(findings: readonly Finding[]): string | undefined {
  return findings.find(({ outcome }) => outcome === "denied")?.reason ?? undefined;
}

export function toStep({ rule, outcome, reason, missing }: Finding): DecisionStep {
  const step = { rule, outcome, status_code: null, duration_ms: 0, reason, error: null, mutated: [] };
  if (missing.length === 0) return step;
  const fields = missing.map((name) => CONTEXT_FIELDS[name]).join(" and ");
  return { ...step, warning: `The rule needs ${fields}, and the call had no valid value.` };
}
