/** Follows the adapter's transactions, so that an outbox's rows can commit with the change that they report. */
import {
  getCurrentAdapter,
  getCurrentDBAdapterAsyncLocalStorage,
  tryGetCurrentAuthEndpointContext,
} from "@better-auth/core/context";
import type { DBAdapter, DBTransactionAdapter } from "better-auth";
import type { Setup } from "../setup.ts";
import { deferTransaction, type Release } from "./deferred-transaction.ts";

export interface Transaction {
  /** What it does just before it commits. */
  lastSteps: ((adapter: DBTransactionAdapter) => Promise<void>)[];
  /** Only a deferred transaction has this. */
  release: Release | undefined;
  /** How long it has held its connection while handlers were asked. */
  waitedMs: number;
  /** What better-auth keeps for a transaction of its own. */
  scope: { adapter: DBTransactionAdapter; isTransactionActive: true; pendingHooks: (() => Promise<void>)[] };
}

const open = new WeakMap<object, Transaction>();

export function hasTransactions(root: DBAdapter): boolean {
  return Boolean(root.options?.adapterConfig.transaction);
}

/** `prepare` is given each transaction's adapter. Without transactions, as on D1, better-auth uses the root itself. */
export function followTransactions({ auth, asked }: Setup, prepare: (adapter: DBTransactionAdapter) => void): void {
  const root = auth.adapter;
  const begin = root.transaction.bind(root);
  root.transaction = async <Result>(work: (adapter: DBTransactionAdapter) => Promise<Result>) => {
    let afterCommit: (() => Promise<void>)[] = [];
    const follow = async (adapter: DBTransactionAdapter, release?: Release): Promise<Result> => {
      if (adapter === root) return work(adapter);
      // Some drivers try a transaction again.
      afterCommit = [];
      const lastSteps: Transaction["lastSteps"] = [];
      prepare(adapter);
      const scope = { adapter, isTransactionActive: true, pendingHooks: afterCommit } as const;
      open.set(adapter, { lastSteps, release, waitedMs: 0, scope });
      try {
        const result = await work(adapter);
        for (const step of lastSteps) await step(adapter);
        return result;
      } finally {
        open.delete(adapter);
      }
    };
    // A transaction outside of an endpoint is the app's own, which may count on the isolation of its first reads.
    const isDeferred = asked.size > 0 && hasTransactions(root) && tryGetCurrentAuthEndpointContext();
    const result = await (isDeferred ? deferTransaction(root, begin, follow) : begin(follow));
    for (const hook of afterCommit) await hook();
    return result;
  };
}

/** Runs `work` as a part of this transaction. better-auth does not know of one that was begun on the adapter itself. */
export async function within<Result>(transaction: DBTransactionAdapter, work: () => Promise<Result>): Promise<Result> {
  const storage = await getCurrentDBAdapterAsyncLocalStorage();
  const scope = storage.getStore()?.adapter === transaction ? undefined : open.get(transaction)?.scope;
  return scope ? storage.run(scope as never, work) : work();
}

/** The transaction that the caller runs in, if there is one. */
export async function currentTransaction(root: DBAdapter): Promise<Transaction | undefined> {
  return open.get(await getCurrentAdapter(root));
}
