/** Whether a rule's conditions hold for a call. Doubt counts against the caller on both sides. */
import { matchesFilter } from "../events/filter.ts";
import type { CompiledConditions, CompiledRule } from "./compile.ts";
import { isDisposable } from "./disposable.ts";
import { type Address, isListed, toMailbox } from "./email.ts";
import type { Facts } from "./facts.ts";
import { connectionKey, isInNetworks } from "./ip.ts";
import type { Limit } from "./schema.ts";

/** The values in `context` that a rule can need. */
export type ContextValue = "ip" | "country";

export interface Match {
  rule: CompiledRule;
  /** Whether `if` holds and `unless` does not. */
  holds: boolean;
  /** What the call lacks, where that may have changed the result. */
  missing: ContextValue[];
  /** What the rule's limit counts the call under. In the clear, so never store these. */
  keys: string[];
}

/** Calls that lack the value share one count, so that leaving it out is no way around a limit. */
const UNKNOWN_KEY = "unknown";

function readsAddress({ email, disposable, alias }: CompiledConditions): boolean {
  return Boolean(email || disposable || alias);
}

function addressFits({ email, disposable, alias }: CompiledConditions, address: Address, listedAs = address): boolean {
  if (email && !isListed(email, listedAs)) return false;
  return (!disposable || isDisposable(address.domain)) && (!alias || address.local.includes("+"));
}

/** Passes over a condition whose value the call lacks. */
function restFits({ ip, country, filter }: CompiledConditions, facts: Facts): boolean {
  if (ip && facts.ip && !isInNetworks(ip, facts.ip)) return false;
  if (country && facts.country && !country.includes(facts.country)) return false;
  return matchesFilter(filter, facts.subject);
}

function missingFor(conditions: CompiledConditions, facts: Facts): ContextValue[] {
  return (["ip", "country"] as const).filter((name) => conditions[name] && !facts[name]);
}

/** One address is enough, in any spelling of its mailbox. */
function mayApply(conditions: CompiledConditions, facts: Facts): boolean {
  const fits = (address: Address): boolean => addressFits(conditions, address, toMailbox(address));
  const hasAddress = !readsAddress(conditions) || facts.addressState === "excessive" || facts.addresses.some(fits);
  return hasAddress && restFits(conditions, facts);
}

/** Every address of the call must be well formed, and fit as it is spelled. */
function mayExempt(conditions: CompiledConditions, facts: Facts): boolean {
  const fits = (address: Address): boolean => addressFits(conditions, address);
  const hasAddress = !readsAddress(conditions) || (facts.addressState === "plain" && facts.addresses.every(fits));
  return hasAddress && restFits(conditions, facts);
}

function limitKeys({ per }: Limit, { ip, addresses, addressState }: Facts): string[] {
  if (per === "ip") return [ip ? connectionKey(ip) : UNKNOWN_KEY];
  const keys = addresses.map(toMailbox).map(({ local, domain }) => `${per === "mailbox" ? local : ""}@${domain}`);
  return [...new Set(addressState === "plain" ? keys : [...keys, UNKNOWN_KEY])];
}

export function matchRule(rule: CompiledRule, facts: Facts): Match {
  const { if: when = {}, unless, limit } = rule;
  const passed: Match = { rule, holds: false, missing: [], keys: [] };
  if (!mayApply(when, facts)) return passed;
  const missingToExempt = unless && mayExempt(unless, facts) ? missingFor(unless, facts) : undefined;
  if (missingToExempt?.length === 0) return passed;
  const missingToApply = missingFor(when, facts);
  if (missingToApply.length > 0) return { ...passed, missing: missingToApply };
  const missing = new Set(missingToExempt);
  if (limit?.per === "ip" && !facts.ip) missing.add("ip");
  return { rule, holds: true, missing: [...missing], keys: limit ? limitKeys(limit, facts) : [] };
}
