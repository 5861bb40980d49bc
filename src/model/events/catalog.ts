/** Which event types an app has, and how patterns match them. */

import { BLOCKING_PREFIX, type BuiltIn, type Declaration, type EventType, toEventType } from "./declaration.ts";
import { ALERTS } from "./families/alerts.ts";
import { AUTHGEAR } from "./families/authgear.ts";
import { GEL } from "./families/gel.ts";
import { MANAGEMENT } from "./families/management.ts";
import { NATIVE } from "./families/native.ts";
import { NOTICES } from "./families/notices.ts";

/** A new family is its file and a line here. */
const FAMILIES = {
  native: NATIVE,
  gel: GEL,
  notices: NOTICES,
  management: MANAGEMENT,
  authgear: AUTHGEAR,
  alerts: ALERTS,
};

/** The union of the tables' rows, with their literal types. */
export type BuiltInRow = (typeof FAMILIES)[keyof typeof FAMILIES][number];

export const BUILT_INS: ReadonlyMap<string, EventType> = new Map(
  Object.entries(FAMILIES).flatMap(([family, rows]) =>
    rows.map((row: BuiltIn) => [row.name, toEventType(row, family as keyof typeof FAMILIES)] as const),
  ),
);

export interface Declaring {
  event_types: readonly (string | Declaration)[];
}

export function nameOf(entry: string | Declaration): string {
  return typeof entry === "string" ? entry : entry.name;
}

export function ownType(entry: string | Declaration): EventType {
  return toEventType(typeof entry === "string" ? { name: entry } : entry, "own");
}

/** The type of this name if it is the same in every app, so that it is known without the configuration. */
export function fixedType(name: string): EventType | undefined {
  const type = BUILT_INS.get(name);
  return type?.fixed ? type : undefined;
}

/** Works a value out once for each list. A configuration's lists are never changed in place. */
function oncePerList<List extends readonly unknown[], Value>(compute: (list: List) => Value): (list: List) => Value {
  const known = new WeakMap<List, Value>();
  return (list) => {
    if (!known.has(list)) known.set(list, compute(list));
    return known.get(list) as Value;
  };
}

const typesByName = oncePerList((declared: Declaring["event_types"]): ReadonlyMap<string, EventType> => {
  const builtIn = [...BUILT_INS.values()];
  const types = new Map<string, EventType>();
  for (const type of [...builtIn.filter(({ fixed }) => fixed), ...declared.map(ownType), ...builtIn]) {
    if (!types.has(type.name)) types.set(type.name, type);
  }
  return types;
});

/** The app's own declaration wins over a built-in type that is not fixed. */
export function findType({ event_types }: Declaring, name: string): EventType | undefined {
  return fixedType(name) ?? typesByName(event_types).get(name);
}

/** All of an app's types: the fixed ones, its own, then the other built-in ones. */
export function typesOf({ event_types }: Declaring): EventType[] {
  return [...typesByName(event_types).values()];
}

/** A wildcard never reaches a secret or an alert, and reaches a blocking type only by saying `before_`. */
export function matches(pattern: string, type: EventType): boolean {
  if (!pattern.endsWith("*")) return pattern === type.name;
  if (type.reservedPattern) return pattern === type.reservedPattern;
  if (type.onlyByName) return false;
  if (type.secret_fields.length > 0 || type.blocking !== pattern.startsWith(BLOCKING_PREFIX)) return false;
  return type.name.startsWith(pattern.slice(0, -1));
}

/** A handler may have 1,000 entries in `events`, so they are looked up and not scanned. */
const indexOfEvents = oncePerList((events: readonly string[]) => ({
  entries: new Set(events),
  prefixLengths: [...new Set(events.flatMap((entry) => (entry.endsWith("*") ? [entry.length - 1] : [])))],
}));

export function subscribesTo(handler: { events: readonly string[] }, type: EventType): boolean {
  const { entries, prefixLengths } = indexOfEvents(handler.events);
  if (entries.has(type.name)) return true;
  return prefixLengths.some((length) => {
    const pattern = `${type.name.slice(0, length)}*`;
    return entries.has(pattern) && matches(pattern, type);
  });
}

export function subscribedTypes(app: Declaring, handler: { events: readonly string[] }): EventType[] {
  return typesOf(app).filter((type) => subscribesTo(handler, type));
}
