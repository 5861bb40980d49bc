/** What an app's set-up does not do, although it looks as if it did. `GET …/stats` lists these as `warnings`. */

import type { RuleStats } from "../model/admin/rule-views.ts";
import { subscribedTypes, subscribesTo, typesOf } from "../model/events/catalog.ts";
import { BLOCKING_PREFIX, type EventType } from "../model/events/declaration.ts";
import type { Filter } from "../model/events/filter-schema.ts";
import { parsePlainJson } from "../model/json/json.ts";
import { mayBeForPhone } from "../model/messages/mailbox.ts";
import type { CompiledRule } from "../model/rules/compile.ts";
import { CONTEXT_FIELDS } from "../model/rules/judge.ts";
import type { ContextValue } from "../model/rules/match.ts";
import { typesCovered } from "../model/rules/occasions.ts";
import { type AppConfig, type Handler, sendsMail } from "./app-config.ts";
import { filterWarnings, pathWarnings } from "./mistakes.ts";

/** How callers have used one event type in the last 7 days. */
export interface TypeUse {
  /** Whether `before()` was called for it. */
  asked: boolean;
  /** For a blocking type: how many of its AFTER events came well after the last `before()` call, or without any. */
  unasked: number;
  /** For a type with secret fields: how many of its events no handler took. */
  untaken: number;
}

export interface Usage {
  /** Whether any caller has used the app lately. Until one has, it is no news that a type is not asked. */
  hasCalls: boolean;
  of(type: string): TypeUse;
  /** In the last 24 hours. */
  ofRule(id: string): Pick<RuleStats, "missing_ip" | "missing_country">;
  /** The blocking types that the handler's receiver has said it cannot decide on. */
  misconfiguredTypes(handler: Handler): string[];
}

export interface Warnings {
  all: string[];
  /** Those that concern one handler, by its id. */
  byHandler: Map<string, string[]>;
  byRule: Map<string, string[]>;
}

const TYPES_NAMED = 20;

/** The AFTER type that reports the operation which a blocking type guards, going by its name. */
export function afterTypeOf(blockingType: string): string | undefined {
  return blockingType.startsWith(BLOCKING_PREFIX) ? `after_${blockingType.slice(BLOCKING_PREFIX.length)}` : undefined;
}

function listed(names: readonly string[]): string {
  const more = names.length - TYPES_NAMED;
  return `${names.slice(0, TYPES_NAMED).join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
}

/**
 * Warns of the blocking types that `guard` (such as `The handler "gate"`) is set to check, and is not asked about.
 * `expected` are those among them for which the lack of a call is news by itself.
 */
function unaskedWarnings(guard: string, types: string[], expected: ReadonlySet<string>, usage: Usage): string[] {
  const skipped = types.filter((type) => usage.of(type).unasked > 0);
  const unseen = types.filter((type) => expected.has(type) && !usage.of(type).asked && usage.of(type).unasked === 0);
  const advice = 'Have the caller call before() for each; with the better-auth plugin, check its option "before".';
  const warnings: string[] = [];
  if (skipped.length > 0) {
    warnings.push(
      `${guard} does not guard ${listed(skipped)}: the caller reports such operations without asking first. ${advice}`,
    );
  }
  if (unseen.length > 0 && usage.hasCalls) {
    warnings.push(
      `${guard} is set to check ${listed(unseen)}, but no caller is known to have asked in the last 7 days. If such an operation has happened, it went unchecked. ${advice}`,
    );
  }
  return warnings;
}

/**
 * A pattern covers types that an app may never use, so it counts only if none of its types is asked. A call that a
 * filter passes over may leave no count, so for a handler with a filter the lack of one proves nothing.
 */
function expectedTypes({ events, filter }: Handler, types: string[], usage: Usage): Set<string> {
  if (filter) return new Set();
  return new Set(types.some((type) => usage.of(type).asked) ? events : types);
}

function handlerWarnings({ settings }: AppConfig, handler: Handler, usage: Usage): string[] {
  const guard = `The handler "${handler.id}"`;
  const checked = handler.enabled ? subscribedTypes(settings, handler) : [];
  const types = checked.flatMap(({ name, blocking }) => (blocking ? [name] : []));
  const warnings = unaskedWarnings(guard, types, expectedTypes(handler, types, usage), usage);
  const misconfigured = usage.misconfiguredTypes(handler);
  if (misconfigured.length > 0) {
    const effect = handler.mode === "monitor" ? "would be refused" : "are refused";
    warnings.unshift(
      `${guard} is misconfigured: its receiver has no function that decides on ${listed(misconfigured)}, so such operations ${effect}. Add the function, or take the type out of the handler's events.`,
    );
  }
  const filter = handler.filter ? (parsePlainJson(handler.filter) as Filter) : null;
  return [...warnings, ...filterWarnings(settings, { ...handler, filter })];
}

function passesOverPhones(type: EventType, handler: Handler): boolean {
  return sendsMail(handler) && mayBeForPhone(type.name);
}

function effectOfMissing(rule: CompiledRule, value: ContextValue): string {
  if (rule.if?.[value]) return "The rule lets such calls pass.";
  return rule.unless?.[value] ? "Such calls are not exempt." : "All such calls share one limit.";
}

function ruleWarnings({ settings }: AppConfig, rule: CompiledRule, usage: Usage): string[] {
  const { id, on } = rule;
  const guard = `The rule "${id}"`;
  // A caller uses one family's type for an occasion, so the first stands for all. Few users change their address.
  const expected = on.flatMap((name) => {
    const types = name === "email_change" ? [] : typesCovered(settings, [name]);
    return types.some((type) => usage.of(type).asked) ? [] : types.slice(0, 1);
  });
  const counts = usage.ofRule(id);
  const missing = (["ip", "country"] as const).flatMap((value) => {
    const count = counts[`missing_${value}`];
    if (count === 0) return [];
    const calls = count === 1 ? "1 call" : `${count} calls`;
    return `${guard} needs ${CONTEXT_FIELDS[value]}, but in the last 24 hours ${calls} had no valid value. ${effectOfMissing(rule, value)} Have your auth service send it.`;
  });
  return [...unaskedWarnings(guard, typesCovered(settings, on), new Set(expected), usage), ...missing];
}

/** Gone once a handler takes every event of the type. */
function untakenWarning({ handlers }: AppConfig, type: EventType, usage: Usage): string[] {
  const { untaken } = usage.of(type.name);
  const subscribers = untaken > 0 ? handlers.filter((handler) => subscribesTo(handler, type)) : [];
  if (untaken === 0 || subscribers.some((handler) => !handler.filter && !passesOverPhones(type, handler))) return [];
  const count = untaken === 1 ? "1 event" : `${untaken} events`;
  return [`In the last 7 days no handler took ${count} of ${type.name}. ${untakenAdvice(type, subscribers)}`];
}

/** What follows when no handler takes an event with secret fields, and what to do. */
export function untakenAdvice(type: EventType, subscribers: readonly Handler[]): string {
  let advice = "Check the filters of the handlers that name the type.";
  if (subscribers.length === 0) advice = "Add a handler that names the type; a pattern such as * never matches it.";
  else if (subscribers.some((handler) => !handler.filter && passesOverPhones(type, handler))) {
    advice = "A mail handler does not take a code for a phone number. Add a handler that sends text messages.";
  }
  return `Such an event holds a link or a code that a user waits for, and it was not stored or sent. ${advice}`;
}

export function warningsOf(app: AppConfig, usage: Usage): Warnings {
  const byHandler = new Map(app.handlers.map((handler) => [handler.id, handlerWarnings(app, handler, usage)]));
  const ofApp = typesOf(app.settings).flatMap((type) => untakenWarning(app, type, usage));
  const byRule = new Map(app.rules.map((rule) => [rule.id, ruleWarnings(app, rule, usage)]));
  const ofEach = [...byRule.values(), ...byHandler.values()].flat();
  return { all: [...ofApp, ...pathWarnings(app.settings), ...ofEach], byHandler, byRule };
}
