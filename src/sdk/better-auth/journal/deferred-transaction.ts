/**
 * better-auth opens a sign-up's transaction before it has anything to write. A deferred transaction takes its
 * connection only at the first write, so that none is held while handlers are asked about that write. The reads before
 * it lose no lock: under PostgreSQL's default isolation they would take none either.
 */
import type { DBAdapter, DBTransactionAdapter } from "better-auth";
import { APIError } from "better-auth/api";
import { canonicalJson, type JsonObject } from "../../../model/json/json.ts";

/** Gives the connection back, unless the transaction has changed something. Tells whether it now holds none. */
export type Release = () => Promise<boolean>;

type Begin = DBAdapter["transaction"];
type Work<Result> = (adapter: DBTransactionAdapter, release?: Release) => Promise<Result>;
type Query = { model: string; update?: JsonObject };
type Methods = Record<string, (query: Query) => Promise<unknown>>;

const READS = ["findOne", "findMany", "count"];

interface Begun<Result> {
  adapter: Promise<DBTransactionAdapter>;
  /** Commits if `outcome` is fulfilled, and rolls back if it is rejected. */
  end(outcome: Promise<Result>): Promise<Result>;
}

function ignore(): void {}

/** Opens a real transaction, and keeps it open until `end`. A driver that tries it again runs all of `work` again. */
function start<Result>(begin: Begin, work: Work<Result>): Begun<Result> {
  let settle: (outcome: Promise<Result>) => void;
  const ended = new Promise<Result>((resolve) => {
    settle = resolve;
  });
  ended.catch(ignore);
  let finished: Promise<Result>;
  const adapter = new Promise<DBTransactionAdapter>((resolve, reject) => {
    let tries = 0;
    finished = begin((real) => {
      resolve(real);
      return tries++ === 0 ? ended : work(real);
    });
    finished.catch(reject);
  });
  return {
    adapter,
    end(outcome) {
      settle(outcome);
      return finished;
    },
  };
}

/** An SSO login first locks its provider's row, with an update that changes nothing. */
function isProviderLock(method: string, { model, update }: Query): boolean {
  return method === "update" && model === "ssoProvider" && Object.keys(update ?? {}).join() === "providerId";
}

/** The login was checked against the provider as it was under the first lock, so it must still be the same. */
async function lockAgain(adapter: DBTransactionAdapter, lock: { query: Query; row: unknown }): Promise<void> {
  const settings = (row: unknown): string => canonicalJson({ ...(row as JsonObject), updatedAt: null });
  if (settings(await adapter.update(lock.query as never)) === settings(lock.row)) return;
  throw new APIError("CONFLICT", { code: "SSO_PROVIDER_CHANGED", message: "The SSO provider changed. Try again." });
}

/** Runs `work` as `begin` would, but opens the real transaction at its first write. */
export async function deferTransaction<Result>(root: DBAdapter, begin: Begin, work: Work<Result>): Promise<Result> {
  let begun: Begun<Result> | undefined;
  let ready: Promise<DBTransactionAdapter> | undefined;
  let lock: { query: Query; row: unknown } | undefined;
  let hasChanges = false;
  let isOver = false;

  async function open(): Promise<DBTransactionAdapter> {
    begun = start(begin, work);
    const adapter = await begun.adapter;
    if (lock) await lockAgain(adapter, lock);
    return adapter;
  }

  async function call(method: string, query: Query): Promise<unknown> {
    const on = async (adapter: object): Promise<unknown> => (adapter as Methods)[method]?.(query);
    if (READS.includes(method)) return on(ready ? await ready : root);
    // A write that `work` did not wait for must not open a transaction that nobody ends.
    if (isOver && !ready) return begin(on);
    const isLock = !lock && isProviderLock(method, query);
    hasChanges ||= !isLock;
    ready ??= open();
    const row = await on(await ready);
    if (isLock) lock = { query, row };
    return row;
  }

  async function release(): Promise<boolean> {
    if (hasChanges) return false;
    const held = begun;
    begun = undefined;
    ready = undefined;
    await held?.end(Promise.reject(new Error("authhooks rolled back a lock while it asks handlers."))).catch(ignore);
    return true;
  }

  const methods = Object.entries(root).filter(([, member]) => typeof member === "function");
  const standIn = {
    ...Object.fromEntries(methods.map(([method]) => [method, (query: Query) => call(method, query)])),
    id: root.id,
    // As on the adapter of a real transaction.
    options: { ...root.options, adapterConfig: { ...root.options?.adapterConfig, transaction: false } },
    transaction: (inner: Work<unknown>): Promise<unknown> => inner(standIn),
  } as unknown as DBTransactionAdapter;

  const outcome = work(standIn, release);
  await outcome.catch(ignore);
  isOver = true;
  return begun ? begun.end(outcome) : outcome;
}
