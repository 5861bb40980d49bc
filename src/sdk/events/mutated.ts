/** What handlers may set, and the payload that comes of it. */
import type { UserMutations } from "../../model/events/mutations.ts";

type Head<Path> = Path extends `${infer Key}.${string}` ? Key : Path;
type Below<Path, Key> = Path extends `${Key & string}.${infer Rest}` ? Rest : never;
type Member<T, Key> = Key extends keyof T ? NonNullable<T[Key]> : unknown;

/** Any of the dotted paths, in the payload's nesting. */
export type AtPaths<Payload, Path> = [Path] extends [never]
  ? Record<string, never>
  : { [K in Head<Path> & string]?: K extends Path ? Member<Payload, K> : AtPaths<Member<Payload, K>, Below<Path, K>> };

/** A handler replaces a value whole, so what the caller's type `Given` said of its content no longer holds. */
export type Replaced<Given, Payload, Path> = [Path] extends [never]
  ? Given
  : {
      [K in keyof Given]: K extends Path ? Member<Payload, K> : Replaced<Given[K], Member<Payload, K>, Below<Path, K>>;
    } & AtPaths<Payload, Path>;

export type WithUserMutations<T> = {
  [K in keyof T]: K extends keyof UserMutations ? NonNullable<UserMutations[K]> : T[K];
} & UserMutations;
