/** Checks an app's rules, and gives them the form in which they are stored and judged. */
import { invalid, type Problem } from "../errors.ts";
import { type Declaring, findType, typesOf } from "../events/catalog.ts";
import { OCCASIONS } from "../events/declaration.ts";
import { findMistake } from "../events/filter-mistakes.ts";
import { type Filter, findSecretPath } from "../events/filter-schema.ts";
import { canonicalJson, parsePlainJson, stringifyJson } from "../json/json.ts";
import { MAX_QUOTED_KEY_LENGTH } from "../limits.ts";
import { nearest } from "../values/validation.ts";
import { readCountry } from "./countries.ts";
import { emailKey, toMailbox } from "./email.ts";
import { readNetwork, toNetworkList } from "./ip.ts";
import { isOccasion, typesCovered } from "./occasions.ts";
import { type Conditions, MAX_LIMITS, type Rule } from "./schema.ts";
import { type SortedList, toSortedList } from "./sorted-list.ts";

/** A release that stores something which this one would misread must raise it. This release then refuses the call. */
export const RULE_FORMAT = 1;

export interface CompiledConditions extends Pick<Conditions, "disposable" | "alias"> {
  email?: SortedList;
  ip?: SortedList;
  country?: string[];
  /** JSON text, which keeps big integers exact. */
  filter?: string;
}

/** This shape is a storage format. */
export interface CompiledRule extends Omit<Rule, "if" | "unless"> {
  format: number;
  /** The rule as it was written, as JSON text. */
  source: string;
  if?: CompiledConditions;
  unless?: CompiledConditions;
}

type Report = (path: string, message: string | undefined) => void;
type Side = "if" | "unless";

const SIDES = ["if", "unless"] as const;
const ADVICE = {
  email: "is no email address or domain; write kim@x.example, @x.example or *.x.example",
  ip: "is no IP address or range; write 203.0.113.7, 203.0.113.0/24 or 2001:db8::/32",
  country: "is no country's code; write two letters of ISO 3166, such as DE, US or GB",
};

function quote(text: string): string {
  return JSON.stringify(text.slice(0, MAX_QUOTED_KEY_LENGTH).toWellFormed());
}

function compileConditions(conditions: Conditions, side: Side, report: Report): CompiledConditions {
  const { email, disposable, alias, ip, country, filter } = conditions;
  const read = <Value>(key: keyof typeof ADVICE, readEntry: (entry: string) => Value | undefined): Value[] =>
    (conditions[key] ?? []).flatMap((entry, index) => {
      const value = readEntry(entry);
      if (value === undefined) report(`${side}.${key}[${index}]`, `${quote(entry)} ${ADVICE[key]}`);
      return value === undefined ? [] : [value];
    });
  if (Object.values(conditions).every((value) => value === undefined)) {
    report(side, "has no condition; add one, or remove it");
  }
  const spell: typeof toMailbox = side === "if" ? toMailbox : (address) => address;
  return {
    email: email && toSortedList(read("email", (entry) => emailKey(entry, spell))),
    disposable,
    alias,
    ip: ip && toNetworkList(read("ip", readNetwork)),
    country: country && [...new Set(read("country", readCountry))],
    filter: filter && stringifyJson(filter),
  };
}

/** Why this cannot be an entry of `on`, if it cannot. */
export function occasionProblem(app: Declaring, name: string): string | undefined {
  if (isOccasion(name) || findType(app, name)?.blocking) return undefined;
  if (findType(app, name)) return `${quote(name)} is not a blocking type, so there is nothing to deny`;
  const known = [...OCCASIONS, ...typesOf(app).flatMap((type) => (type.blocking ? [type.name] : []))];
  return `${quote(name)} is none of ${OCCASIONS.join(", ")}, and no blocking type; did you mean "${nearest(name, known)}"?`;
}

function filterProblem(app: Declaring, on: readonly string[], filter: Filter): string | undefined {
  const events = typesCovered(app, on);
  const secrets = events.flatMap((name) => findType(app, name)?.secret_fields.map((field) => `payload.${field}`) ?? []);
  const path = findSecretPath(filter, ["context.req.body", ...secrets]);
  if (path) return `${quote(path)} reads a secret field, which a filter may not`;
  const mistake = findMistake(app, { events }, filter);
  return mistake?.certain ? mistake.message : undefined;
}

function compileRule(rule: Rule, report: Report): CompiledRule {
  if (!rule.if && !rule.unless && !rule.limit) {
    report("", `${quote(rule.id)} would deny everyone; give it "if", "unless" or "limit"`);
  }
  const [when, unless] = SIDES.map((side) => rule[side] && compileConditions(rule[side], side, report));
  return { ...rule, format: RULE_FORMAT, source: stringifyJson(rule), if: when, unless };
}

/** The rule as it was written. */
export function sourceOf({ source }: CompiledRule): Rule {
  return parsePlainJson(source) as Rule;
}

/** Throws an error that names each wrong entry. A rule among `stored` that has not changed is kept as it is. */
export function compileRules(
  app: Declaring,
  rules: readonly Rule[],
  stored: readonly CompiledRule[] = [],
): CompiledRule[] {
  const problems: Problem[] = [];
  const compiled = rules.map((rule, index) => {
    const report: Report = (path, message) => {
      if (message) problems.push({ path: `rules[${index}]${path && `.${path}`}`, message });
    };
    const isTaken = rules.slice(0, index).some(({ id }) => id === rule.id);
    if (isTaken) report("id", `${quote(rule.id)} is used twice; give each rule its own id`);
    for (const [position, name] of rule.on.entries()) report(`on[${position}]`, occasionProblem(app, name));
    const old = stored.find(({ id }) => id === rule.id);
    const isUnchanged = old !== undefined && canonicalJson(sourceOf(old)) === canonicalJson(rule);
    if (isUnchanged && old.format !== RULE_FORMAT) return old;
    for (const side of SIDES) {
      const filter = rule[side]?.filter;
      if (filter) report(`${side}.filter`, filterProblem(app, rule.on, filter));
    }
    return isUnchanged ? old : compileRule(rule, report);
  });
  if (rules.filter(({ limit }) => limit).length > MAX_LIMITS) {
    problems.push({ path: "rules", message: `may have at most ${MAX_LIMITS} rules with a limit` });
  }
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
  return compiled;
}
