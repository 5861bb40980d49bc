/** A rule in plain words. */
import type { Occasion } from "../../model/events/declaration.ts";
import { isOccasion } from "../../model/rules/occasions.ts";
import type { Conditions, Limit, Rule } from "../../model/rules/schema.ts";
import { formatCount, plural } from "../ui/format.ts";

const ENTRIES_NAMED = 3;

export const OCCASION_LABELS: Record<Occasion, string> = {
  sign_up: "Sign-ups",
  email_change: "Address changes",
  login: "Logins",
};

export const PER_LABELS: Record<Limit["per"], string> = {
  ip: "IP address",
  mailbox: "mailbox",
  domain: "email domain",
};

function oneOf(entries: readonly string[]): string {
  const more = entries.length - ENTRIES_NAMED;
  if (more > 0) return `${entries.slice(0, ENTRIES_NAMED).join(", ")} or ${formatCount(more)} more`;
  return [entries.slice(0, -1).join(", "), entries.at(-1)].filter(Boolean).join(" or ");
}

function conditionsInWords({ email, disposable, alias, ip, country, filter }: Conditions): string {
  const parts = [
    email && `the email address matches ${oneOf(email)}`,
    disposable && "the email address is a throw-away one",
    alias && "the email address has a + tag",
    ip && `the IP address is in ${oneOf(ip)}`,
    country && `the country is ${oneOf(country)}`,
    filter && "its filter matches",
  ];
  return parts.filter(Boolean).join(" and ");
}

function spanInWords(seconds: number): string {
  const units = [
    ["day", 86_400],
    ["hour", 3600],
    ["minute", 60],
  ] as const;
  const [unit, length] = units.find(([, length]) => seconds % length === 0) ?? ["second", 1];
  return plural(seconds / length, unit);
}

export function ruleInWords({ if: when, unless, limit }: Rule): string {
  const parts = [
    when && `if ${conditionsInWords(when)}`,
    limit && `after ${plural(limit.count, "call")} from one ${PER_LABELS[limit.per]} in ${spanInWords(limit.seconds)}`,
    unless && `unless ${conditionsInWords(unless)}`,
  ];
  return `Denies ${parts.filter(Boolean).join(", ")}.`;
}

export function occasionsInWords({ on }: Pick<Rule, "on">): string {
  return on.map((name) => (isOccasion(name) ? OCCASION_LABELS[name] : name)).join(", ");
}
