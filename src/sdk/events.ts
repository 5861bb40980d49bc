/** Each event type, as callers send it and receivers get it. Types only: the service checks them. */
import type { Demands } from "../model/calls/calls.ts";
import type { UserMutations } from "../model/events/mutations.ts";
import type { AtPaths, Replaced, WithUserMutations } from "./events/mutated.ts";
import type { ReceivedPayload, Rows, SentPayload } from "./events/payloads.ts";

declare const DECLARED: unique symbol;

/**
 * A type of your own that is declared with `blocking: true` or with `mutable`, whose paths are `Mutable`.
 *
 * @example
 * type Custom = { "invoice.sending": Blocking<{ invoice: { note: string } }, "invoice.note"> };
 */
export interface Blocking<Payload, Mutable extends string | null = null> {
  [DECLARED]: { payload: Payload; blocking: true; mutable: Mutable };
}

/**
 * A type of your own that starts with `before_` and is declared with `blocking: false`.
 *
 * @example
 * type Custom = { before_renewal: NonBlocking<{ days_left: number }> };
 */
export interface NonBlocking<Payload> {
  [DECLARED]: { payload: Payload; blocking: false; mutable: never };
}

export type NoCustomEvents = Record<never, never>;
export type TypeName<Custom> = keyof Rows | (keyof Custom & string);

type Prefixed = `before_${string}`;
type FixedName = { [Name in keyof Rows]: Rows[Name] extends { fixed: true } ? Name : never }[keyof Rows];

/** An app's own declaration wins over a built-in type that is not fixed. For a fixed one it adds to the payload. */
type RowOf<Custom, Name> = Name extends FixedName
  ? Rows[Name]
  : Name extends keyof Custom
    ? Custom[Name] extends { [DECLARED]: infer Declaration }
      ? Declaration
      : unknown
    : Rows[Name & keyof Rows];

type OwnPayload<Custom, Name> = Name extends keyof Custom
  ? Custom[Name] extends { [DECLARED]: { payload: infer Payload } }
    ? Payload
    : Custom[Name]
  : unknown;

type Sent<Custom, Id, Name> = OwnPayload<Custom, Name> &
  (RowOf<Custom, Name> extends { name: string } ? SentPayload<Rows[Name & keyof Rows], Id> : unknown);

/** Without the intersection, the compiler widens a literal such as `reason` in a payload that it infers. */
export type SentPayloads<Custom, Id> = { [Name in TypeName<Custom>]: Sent<Custom, Id, Name> } & { [DECLARED]?: never };

export type Received<Custom, Id, Name> = OwnPayload<Custom, Name> &
  (RowOf<Custom, Name> extends { name: string } ? ReceivedPayload<Rows[Name & keyof Rows], Id> : unknown);

export type IsBlocking<Custom, Name> =
  RowOf<Custom, Name> extends { blocking: infer Given } ? Given : Name extends Prefixed ? true : false;

export type BeforeTypes<Custom> = {
  [Name in TypeName<Custom>]: IsBlocking<Custom, Name> extends true ? Name : never;
}[TypeName<Custom>];

/** The types that `after()` takes. Only the service publishes its alerts. */
export type AfterTypes<Custom> = {
  [Name in TypeName<Custom>]: IsBlocking<Custom, Name> extends true
    ? never
    : RowOf<Custom, Name> extends { reservedPattern: string }
      ? never
      : Name;
}[TypeName<Custom>];

/** The dotted paths that handlers may replace, or `null` for the user's fields. */
type MutablePaths<Custom, Name> =
  RowOf<Custom, Name> extends { mutable: infer Given extends string | readonly string[] }
    ? Given extends readonly (infer Path)[]
      ? Path
      : Given
    : Name extends Prefixed
      ? null
      : never;

type SetsUser<Custom, Name> = null extends MutablePaths<Custom, Name> ? true : false;

export type MutationsOf<Custom, Name> =
  SetsUser<Custom, Name> extends true
    ? UserMutations
    : AtPaths<Received<Custom, string, Name>, MutablePaths<Custom, Name>>;

export type DemandsOf<Custom, Name> =
  RowOf<Custom, Name> extends { demands: readonly (infer Key extends keyof Demands)[] }
    ? Pick<Demands, Key>
    : Record<string, never>;

export type AddsClaims<Custom, Name> = RowOf<Custom, Name> extends { addsOnly: true } ? true : false;

/** The payload `Given` of a BEFORE event once the handlers have had their say. */
export type Mutated<Custom, Name, Given> =
  RowOf<Custom, Name> extends { changesBesideUser: true }
    ? WithUserMutations<Given>
    : SetsUser<Custom, Name> extends true
      ? { [K in keyof Given]: K extends "user" ? WithUserMutations<Given[K]> : Given[K] }
      : AddsClaims<Custom, Name> extends true
        ? Given & MutationsOf<Custom, Name>
        : Replaced<Given, Received<Custom, string, Name>, MutablePaths<Custom, Name>>;
