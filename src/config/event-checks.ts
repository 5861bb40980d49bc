/** The checks of a configuration that concern event types. */
import type { Problem } from "../model/errors.ts";
import {
  BUILT_INS,
  type Declaring,
  findType,
  fixedType,
  matches,
  nameOf,
  ownType,
  typesOf,
} from "../model/events/catalog.ts";
import { BLOCKING_PREFIX, type Declaration, type EventType } from "../model/events/declaration.ts";
import { overlaps } from "../model/events/paths.ts";
import { canonicalJson } from "../model/json/json.ts";
import { nearest } from "../model/values/validation.ts";
import { type FormatName, findFormat, unknownFormatProblem } from "../wire/formats/index.ts";

function overlapProblem(paths: readonly string[] | null | undefined): string | undefined {
  for (const [index, path] of (paths ?? []).entries()) {
    const other = paths?.slice(0, index).find((earlier) => overlaps(earlier, path));
    if (other) return `"${other}" and "${path}" overlap; keep one of them`;
  }
  return undefined;
}

function problemsByField(
  declared: Declaration,
  byName: Map<string, unknown[]>,
): Record<string, string | false | undefined> {
  const { name, mutable, secret_fields } = declared;
  const twice = (byName.get(name)?.length ?? 0) > 1;
  const unused = Boolean(mutable?.length) && !ownType(declared).blocking;
  return {
    name: fixedType(name) ? `"${name}" is built in and cannot be redefined` : twice && `"${name}" is declared twice`,
    mutable: unused ? 'applies only to a blocking type; add "blocking": true' : overlapProblem(mutable),
    secret_fields: overlapProblem(secret_fields),
  };
}

/** A bare name passes every check: it says nothing that could clash. */
export function declarationProblems({ event_types }: Declaring): Problem[] {
  // Not `Map.groupBy`: the command line runs this on Node 20.
  const byName = new Map<string, (typeof event_types)[number][]>();
  for (const entry of event_types) byName.set(nameOf(entry), [...(byName.get(nameOf(entry)) ?? []), entry]);
  return event_types.flatMap((entry, index) =>
    Object.entries(typeof entry === "string" ? {} : problemsByField(entry, byName)).flatMap(([field, message]) =>
      message ? [{ path: `event_types[${index}].${field}`, message }] : [],
    ),
  );
}

/** Why a format cannot carry a type, if it cannot. */
export function formatProblem(format: FormatName, type: EventType): string | undefined {
  const quoted = JSON.stringify(type.name);
  const known = findFormat(format);
  if (!known) return unknownFormatProblem(format);
  if (known.chat && type.secret_fields.length > 0) {
    return `${quoted} has secret fields, and everyone in a chat can read what the ${format} format posts; choose a mail format`;
  }
  if (!type.blocking || known.before) return undefined;
  return `${quoted} is a BEFORE type, and the ${format} format has none; choose another format`;
}

function whyPassedOver({ name, reservedPattern, onlyByName, secret_fields, blocking }: EventType): string {
  if (reservedPattern) return `${name} is an alert, so name it exactly or use ${reservedPattern}`;
  if (secret_fields.length > 0) return `${name} has secret fields, so name it exactly`;
  if (onlyByName) return `${name} asks for a mail, so name it exactly`;
  if (!blocking) return `${name} is not blocking, so name it exactly`;
  if (name.startsWith(BLOCKING_PREFIX)) return `a pattern for BEFORE types starts with ${BLOCKING_PREFIX}`;
  return `${name} is a BEFORE type without the prefix ${BLOCKING_PREFIX}, so name it exactly`;
}

function whyUnmatched(pattern: string, types: EventType[]): string {
  const quoted = JSON.stringify(pattern);
  if (pattern.slice(0, -1).includes("*")) return `${quoted} may have a * only at its end`;
  const near = pattern.endsWith("*") && types.find(({ name }) => name.startsWith(pattern.slice(0, -1)));
  if (near) return `${quoted} matches no type; ${whyPassedOver(near)}`;
  const names = types.map(({ name }) => name);
  return `${quoted} matches no known type; did you mean "${nearest(pattern, names)}"? Declare your own in event_types`;
}

/** Gives the check for one entry of a handler's `events`. Handlers often share entries, and each is checked once. */
export function subscriptionChecker(app: Declaring): (pattern: string, format: FormatName) => string | undefined {
  const types = typesOf(app);
  const problems = new Map<string, string | undefined>();
  const check = (pattern: string, format: FormatName): string | undefined => {
    const named = findType(app, pattern);
    const matched = named ? [named] : types.filter((type) => matches(pattern, type));
    if (matched.length === 0) return whyUnmatched(pattern, types);
    return matched.map((type) => formatProblem(format, type)).find(Boolean);
  };
  return (pattern, format) => {
    const key = `${format} ${pattern}`;
    if (!problems.has(key)) problems.set(key, check(pattern, format));
    return problems.get(key);
  };
}

/** Declarations that are valid, and yet probably leave a secret in the clear. Those already stored are not repeated. */
export function declarationWarnings({ event_types }: Declaring, stored: Declaring | undefined): string[] {
  const known = new Set(stored?.event_types.map(canonicalJson));
  return event_types.flatMap((entry) => {
    if (known.has(canonicalJson(entry))) return [];
    const { name, secret_fields } = ownType(entry);
    const outside = secret_fields.find((path) => /^(payload|context)\./.test(path));
    if (outside) return `The secret field "${outside}" of ${name} is looked for inside the payload. Check its start.`;
    const builtIn = fixedType(name) ? [] : (BUILT_INS.get(name)?.secret_fields ?? []);
    if (builtIn.length === 0 || secret_fields.length > 0) return [];
    return `${name} is built in, with the secret field ${builtIn.join(", ")}. Your declaration takes its place and has no secret; remove it.`;
  });
}
