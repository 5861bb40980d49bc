/** Reading the API's lists. */
import { ServiceError } from "../../model/errors.ts";
import { TIMED_OUT, waitAtMost } from "../../platform/timers.ts";
import type { PageContext, Query } from "../context.ts";
import { textOf } from "./forms.ts";
import { apiPath } from "./paths.ts";

const MAX_EMPTY_PAGES = 10;
const PATIENCE_MS = 4000;

export type ListFilter = Record<string, string>;

/** The fields of these names that are filled in. */
export function filledIn(values: URLSearchParams, names: readonly string[]): ListFilter {
  return Object.fromEntries(names.map((name) => [name, textOf(values, name)]).filter(([, value]) => value));
}

/** Filters that rarely meet can give an empty page that is not the last, so this looks a little further. */
export async function readPage<List extends { next_cursor: string | null }>(
  c: PageContext,
  name: keyof List & string,
  query: Query,
): Promise<List> {
  let list = await c.var.api.get<List>(apiPath(c, name), query);
  for (let page = 1; page < MAX_EMPTY_PAGES && (list[name] as unknown[]).length === 0 && list.next_cursor; page++) {
    list = await c.var.api.get<List>(apiPath(c, name), { ...query, cursor: list.next_cursor });
  }
  return list;
}

/** For a list under its filter's form, which shows the refusal. */
export function listOrRefusal<List>(reading: Promise<List>): Promise<{ list?: List; refusal?: ServiceError }> {
  return reading.then(
    (list) => ({ list }),
    (error: unknown) => {
      if (error instanceof ServiceError) return { refusal: error };
      throw error;
    },
  );
}

/** For a part that a page can do without: health and the ways out of an outage must show while D1 is down or hangs. */
export async function ifReadable<T>(reading: Promise<T>): Promise<T | undefined> {
  const result = await waitAtMost(
    PATIENCE_MS,
    reading.catch(() => undefined),
  );
  return result === TIMED_OUT ? undefined : result;
}
