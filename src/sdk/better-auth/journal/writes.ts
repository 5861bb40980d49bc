/**
 * Writes are watched at the database adapter. better-auth's own hooks do not say which row an update is for, a later
 * hook may still change what they see, they run outside of the write's transaction, and plugins' tables have none.
 */
import { getCurrentAdapter } from "@better-auth/core/context";
import type { AuthContext, DBTransactionAdapter, Where } from "better-auth";
import type { JsonObject } from "../../../model/json/json.ts";
import type { Row } from "../payloads.ts";
import type { Setup } from "../setup.ts";
import type { Journal } from "./journal.ts";
import { followTransactions, within } from "./transactions.ts";

/** What handlers see as the id of a row whose real one the database has yet to choose. */
export const PENDING_ID = "pending";

/** What `run` gives for a deletion or a bulk update that surely found no row. */
export const NONE_LEFT = Symbol("authhooks.noneLeft");

/** Of more rows than this, changed by one statement, the rest raise no event. */
const MAX_ROWS = 1000;

export interface Write<Stored> {
  /** The columns to set. None in a deletion. */
  data: JsonObject;
  where: readonly Where[];
  /** Makes the write, with these columns on top of its own. A creation, and an update of one row, give the row. */
  run(columns?: JsonObject): Promise<Stored>;
  /** The rows that an update or a deletion is for, as they are now. */
  targets(): Promise<Stored[]>;
}

export type Watcher = (journal: Journal, write: Write<never>) => Promise<unknown>;

/** By the name of the model. `update` is for one row, and `delete` for any number. */
export type Watchers = Record<string, Partial<Record<"create" | "update" | "updateMany" | "delete", Watcher>>>;

const METHODS = {
  create: "create",
  update: "update",
  incrementOne: "update",
  updateMany: "updateMany",
  delete: "delete",
  deleteMany: "delete",
} as const;

type Method = keyof typeof METHODS;
type Query = { model: string; where?: Where[] } & Partial<Record<"data" | "update" | "set", JsonObject>>;
type Methods = Record<Method, (query: Query) => Promise<never>>;

/** Under which key of its query a method takes the columns. */
const COLUMNS: Partial<Record<Method, "data" | "update" | "set">> = {
  create: "data",
  update: "update",
  updateMany: "update",
  incrementOne: "set",
};

/**
 * In place, because better-auth finds its schema check by the adapter's identity. `prepare` is given the root adapter
 * and that of each transaction.
 */
export function watchWrites(
  setup: Setup,
  tables: Watchers[],
  currentJournal: () => Promise<Journal>,
  prepare: (adapter: DBTransactionAdapter) => void,
): void {
  const root = setup.auth.adapter;
  const unwatched = new WeakMap<object, Methods>();
  // Drizzle's adapter reports no rows for a driver whose results it cannot read, so it must first show that it counts.
  let countsRows = root.id !== "drizzle";

  async function execute(own: Methods, method: Method, query: Query): Promise<never> {
    // Only `deleteMany` tells whether the row was still there.
    const isCountable = method === "delete" && namesOneRow(query.where ?? []);
    if (!isCountable && !method.endsWith("Many")) return own[method](query);
    const count: number = await own[isCountable ? "deleteMany" : method](query);
    countsRows ||= count > 0;
    return (countsRows && count === 0 ? NONE_LEFT : count) as never;
  }

  async function writeOf(adapter: DBTransactionAdapter, method: Method, query: Query): Promise<Write<never>> {
    const { model, where = [] } = query;
    const key = COLUMNS[method];
    const limit = method.endsWith("Many") ? MAX_ROWS : 1;
    const atFirst = await getCurrentAdapter(adapter);
    // The journal may have begun a transaction since the write was asked for.
    const inUse = async (): Promise<DBTransactionAdapter> => {
      const current = await getCurrentAdapter(adapter);
      return current === atFirst ? adapter : current;
    };
    return {
      data: (key && query[key]) ?? {},
      where,
      targets: async () => (await inUse()).findMany({ model, where, limit }),
      async run(columns) {
        const more = key && columns && { [key]: { ...query[key], ...columns }, forceAllowId: true };
        return execute(unwatched.get(await inUse()) as Methods, method, { ...query, ...more });
      },
    };
  }

  function watch(adapter: DBTransactionAdapter): DBTransactionAdapter {
    if (unwatched.has(adapter)) return adapter;
    const methods = adapter as unknown as Methods;
    const own = {} as Methods;
    unwatched.set(adapter, own);
    prepare(adapter);
    for (const method of Object.keys(METHODS) as Method[]) {
      own[method] = methods[method].bind(adapter);
      methods[method] = async (query) => {
        const watchers = tables.flatMap((table) => table[query.model]?.[METHODS[method]] ?? []);
        if (watchers.length === 0) return own[method](query);
        const pass = async (): Promise<never> =>
          passThrough(watchers, await currentJournal(), await writeOf(adapter, method, query));
        const result: unknown = await (adapter === root ? pass() : within(adapter, pass));
        return (method === "delete" ? undefined : result === NONE_LEFT ? 0 : result) as never;
      };
    }
    return adapter;
  }

  followTransactions(setup, watch);
  watch(root);
}

function namesOneRow(where: Where[]): boolean {
  const isExact = where.every(({ operator = "eq", connector }) => operator === "eq" && connector !== "OR");
  return isExact && isBy({ where }, "id", "token");
}

/** Each watcher's `run` is the next watcher, and the last one's is the write. */
function passThrough([watcher, ...rest]: Watcher[], journal: Journal, write: Write<never>): Promise<never> {
  if (!watcher) return write.run();
  const run = (outer?: JsonObject): Promise<never> =>
    passThrough(rest, journal, {
      ...write,
      run: (inner) => write.run(outer || inner ? { ...outer, ...inner } : undefined),
    });
  return watcher(journal, { ...write, run }) as Promise<never>;
}

/** Whether a write names its rows by one of these fields. A bulk clean-up does not, and raises no events. */
export function isBy({ where }: Pick<Write<unknown>, "where">, ...fields: string[]): boolean {
  return where.some(({ field, operator = "eq" }) => fields.includes(field) && (operator === "eq" || operator === "in"));
}

/** The columns that an update really sets. */
export function given(data: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(data).filter(([, value]) => value !== undefined));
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
