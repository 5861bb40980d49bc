/** What is said of an event type. Free of zod, like the families' tables, so that receivers can import it. */

export const TYPE_NAME_PATTERN = /^[A-Za-z0-9][A-Za-z0-9_.:/-]{0,127}$/;
export const BLOCKING_PREFIX = "before_";

/**
 * An event type, as an entry of an app's `event_types`.
 *
 * @example
 * { name: "invoice.sending", blocking: true, mutable: ["invoice.note"] }
 */
export interface Declaration {
  name: string;
  /** Whether it is sent with `before()`. By default, whether the name starts with `before_`. */
  blocking?: boolean | null;
  /** The dotted paths in the payload that handlers may replace. By default the user's fields for `before_*`. */
  mutable?: readonly string[] | null;
  /** The dotted paths in the payload that are encrypted at rest, and reach only handlers that name the type. */
  secret_fields?: readonly string[] | null;
}

/**
 * An `entity` is an object with an `id`, which is text or an integer. A list names the values allowed. `uncheckedText`
 * is for a field that an earlier release passed on with any value, so that no caller's event is refused now.
 */
export type Field =
  | "entity"
  | "entities"
  | "id"
  | "text"
  | "uncheckedText"
  | "texts"
  | "number"
  | "boolean"
  | "object"
  | readonly string[]
  | Shape;

/** The fields that are checked. A key that ends in `?` may be absent or `null`; keys not named here pass. */
export interface Shape {
  readonly [key: string]: Field;
}

/** What an allowing answer may ask of the caller, beside mutations. */
export const DEMANDS = ["constraints", "rate_limits", "bot_protection"] as const;

/** What a rule's `on` can name in place of each family's own types. */
export const OCCASIONS = ["sign_up", "email_change", "login"] as const;
export type Occasion = (typeof OCCASIONS)[number];

/** What only a built-in type can say of itself. */
interface Traits {
  /** One line on what has happened, or is about to. The dashboard shows it where types are chosen. */
  description?: string;
  /** Absent in an app's own type, whose payload is any object. */
  payload?: Shape;
  /** No app's declaration takes its place. Types added later are not fixed: an app may already use the name. */
  fixed?: boolean;
  /** The AFTER type that the client's `operation.before()` notes for the commit. */
  afterTwin?: string;
  /** `user` is the old snapshot, and the changes to the user stand beside it. */
  changesBesideUser?: boolean;
  /** A mutation may add members to the object at its path, but not change or drop the caller's. */
  addsOnly?: boolean;
  /** Keys of `mutations` that belong to other types of the family, and are passed over. */
  ignoredMutations?: readonly string[];
  demands?: readonly (typeof DEMANDS)[number][];
  reasonOptional?: boolean;
  stopsOnDeny?: boolean;
  occasion?: Occasion;
  /** Whether a `user_sync` follows. By default `always` for `after_*`, which warns of a call without a user. */
  userSync?: "always" | "if-user" | "never";
  /** Whether the user exists afterwards, where the event decides that. */
  userExists?: boolean;
  /** Only the service publishes it, and of all patterns only this one matches it. */
  reservedPattern?: string;
  /** No pattern matches it. It asks for a mail, which a handler of `*` would take and never send. */
  onlyByName?: boolean;
}

export type BuiltIn = Declaration & Traits & { description: string; payload: Shape };

export type Family = "native" | "management" | "gel" | "notices" | "authgear" | "alerts" | "own";

/** A declaration with its defaults filled in. Plain data: it travels from the app's object to the Worker. */
export interface EventType extends Traits {
  name: string;
  family: Family;
  blocking: boolean;
  /** `null` for the user's fields, which an answer gives without the payload's nesting. */
  mutable: readonly string[] | null;
  secret_fields: readonly string[];
}

export function toEventType(declared: Declaration & Traits, family: Family): EventType {
  const prefixed = declared.name.startsWith(BLOCKING_PREFIX);
  return {
    ...declared,
    family,
    blocking: declared.blocking ?? prefixed,
    mutable: declared.mutable ?? (prefixed ? null : []),
    secret_fields: declared.secret_fields ?? [],
    userSync: declared.userSync ?? (declared.name.startsWith("after_") ? "always" : "never"),
  };
}

type Described = Omit<BuiltIn, "name">;

/** `before_X` and `after_X`, with one payload. */
export function beforeAndAfter<const Name extends string, const Rest extends Described>(
  operation: Name,
  rest: Rest,
): [Rest & { name: `before_${Name}` }, Rest & { name: `after_${Name}` }] {
  return [
    { ...rest, name: `before_${operation}` },
    { ...rest, name: `after_${operation}` },
  ];
}

/** Several types that differ only in their names and descriptions. */
export function alike<const Name extends string, const Rest extends Omit<Described, "description">>(
  descriptions: Record<Name, string>,
  rest: Rest,
): (Name extends string ? Rest & { name: Name; description: string } : never)[] {
  const types = Object.entries(descriptions).map(([name, description]) => ({ ...rest, name, description }));
  return types as ReturnType<typeof alike<Name, Rest>>;
}
