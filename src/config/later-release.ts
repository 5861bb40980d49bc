/** After a rollback, a stored configuration can hold what only a later release knows. */

import type { Declaration } from "../model/events/declaration.ts";
import type { Filter } from "../model/events/filter-schema.ts";
import { FilterSyntaxError, readFilter } from "../model/events/filter-syntax.ts";
import { type AppInput, appSchema, handlerSchema } from "./schema.ts";
import type { Sources } from "./source-schema.ts";

const { shape } = appSchema;
/** As a record, so that the compiler asks for each new key. */
const DECLARATION_KEYS = Object.keys({ name: 0, blocking: 0, mutable: 0, secret_fields: 0 } satisfies Record<
  keyof Declaration,
  0
>);

function withOnly<T extends object>(keys: readonly string[], value: T): T {
  return Object.fromEntries(Object.entries(value).filter(([key]) => keys.includes(key))) as T;
}

function withoutLaterSources({ supabase }: Sources): Sources | undefined {
  return supabase ? { supabase: withOnly(["secret", "auth_url"], supabase) } : undefined;
}

/**
 * This release does not act on keys that it does not know. It also does not show them, because it would refuse the
 * same document when a program writes it back.
 */
export function withoutLaterKeys<T extends AppInput>(document: T): T {
  const { handlers, event_types, before, after, retry, sources } = document;
  const handlerKeys = Object.keys(handlerSchema.shape);
  return {
    ...withOnly(Object.keys(shape), document),
    handlers: handlers.map((handler) => withOnly(handlerKeys, handler)),
    event_types: event_types.map((entry) => (typeof entry === "string" ? entry : withOnly(DECLARATION_KEYS, entry))),
    ...(sources && { sources: withoutLaterSources(sources) }),
    before: withOnly(Object.keys(shape.before.unwrap().shape), before),
    after: withOnly(Object.keys(shape.after.unwrap().shape), after),
    retry: withOnly(Object.keys(shape.retry.unwrap().shape), retry),
  };
}

/** Why this release cannot read a stored filter, if it cannot. */
export function laterFilterProblem(filter: Filter | null): string | undefined {
  try {
    if (filter) readFilter(filter);
    return undefined;
  } catch (error) {
    if (!(error instanceof FilterSyntaxError)) throw error;
    return `was stored by a later release, and this one cannot read it: ${error.message}`;
  }
}
