/**
 * Creations and updates are watched at the database adapter. better-auth's own hooks do not say which row an update is
 * for, and a later hook may still change what they see.
 */
import type { AuthContext, DBAdapter, DBTransactionAdapter, Where } from "better-auth";
import type { JsonObject } from "../../model/json/json.ts";
import type { Row } from "./payloads.ts";

/** What handlers see as the id of a row whose real one the database has yet to choose. */
export const PENDING_ID = "pending";

export interface Write<Result> {
  data: JsonObject;
  /** Makes the write, with these columns on top of its own. */
  run(columns?: JsonObject): Promise<Result>;
}

export interface Update<Result> extends Write<Result> {
  /** The row as it is now. */
  target(): Promise<Result | null>;
}

export interface Watchers {
  create: Record<string, ((write: Write<never>) => Promise<unknown>) | undefined>;
  update: Record<string, ((update: Update<never>) => Promise<unknown>) | undefined>;
  updateMany: Watchers["update"];
}

interface UpdateQuery {
  model: string;
  where: Where[];
  update: JsonObject;
}

/** In place, because better-auth finds its schema check by the adapter's identity. */
export function watchWrites(root: DBAdapter, watchers: Watchers): void {
  const watched = new WeakSet<object>();

  function watch(adapter: DBTransactionAdapter): DBTransactionAdapter {
    if (watched.has(adapter)) return adapter;
    watched.add(adapter);
    const create = adapter.create.bind(adapter);
    adapter.create = ((query: { model: string; data: JsonObject }) => {
      const run = (columns?: JsonObject): Promise<never> =>
        create({ ...query, data: { ...query.data, ...columns }, ...(columns && { forceAllowId: true }) });
      return watchers.create[query.model]?.({ data: query.data, run }) ?? run();
    }) as DBAdapter["create"];

    for (const method of ["update", "updateMany"] as const) {
      const write = adapter[method].bind(adapter) as (query: UpdateQuery) => Promise<never>;
      adapter[method] = ((query: UpdateQuery) => {
        const { model, where, update: data } = query;
        const run = (columns?: JsonObject): Promise<never> => write({ ...query, update: { ...data, ...columns } });
        return watchers[method][model]?.({ data, run, target: () => adapter.findOne({ model, where }) }) ?? run();
      }) as never;
    }
    return adapter;
  }

  const transaction = root.transaction.bind(root);
  root.transaction = (work) => transaction((inner) => work(watch(inner)));
  watch(root);
}

/** The row with the id that handlers are shown, and the column that makes that its real id, if it can be chosen. */
export function withId<Draft extends Row>(
  auth: AuthContext,
  model: string,
  data: JsonObject,
): { draft: Draft; idColumn: JsonObject } {
  const { disableIdGeneration, customIdGenerator } = auth.adapter.options?.adapterConfig ?? {};
  const id = data.id ?? (disableIdGeneration || customIdGenerator ? false : auth.generateId({ model }));
  return { draft: { ...data, id: id ? String(id) : PENDING_ID } as Draft, idColumn: id ? { id } : {} };
}
