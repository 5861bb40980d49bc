/** Follows the adapter's transactions, so that an outbox's rows can commit with the change that they report. */
import { getCurrentAdapter, getCurrentDBAdapterAsyncLocalStorage } from "@better-auth/core/context";
import type { DBAdapter, DBTransactionAdapter } from "better-auth";

type LastStep = (transaction: DBTransactionAdapter) => Promise<void>;

interface Followed {
  /** What it does just before it commits. */
  lastSteps: LastStep[];
  /** What better-auth keeps for a transaction of its own. */
  scope: { adapter: DBTransactionAdapter; isTransactionActive: true; pendingHooks: (() => Promise<void>)[] };
}

const open = new WeakMap<object, Followed>();

/** `prepare` is given each transaction's adapter. Without transactions, as on D1, better-auth uses the root itself. */
export function followTransactions(root: DBAdapter, prepare: (transaction: DBTransactionAdapter) => void): void {
  const begin = root.transaction.bind(root);
  root.transaction = async (work) => {
    let afterCommit: (() => Promise<void>)[] = [];
    const result = await begin(async (adapter) => {
      if (adapter === root) return work(adapter);
      // Some drivers try a transaction again.
      afterCommit = [];
      const lastSteps: LastStep[] = [];
      prepare(adapter);
      open.set(adapter, { lastSteps, scope: { adapter, isTransactionActive: true, pendingHooks: afterCommit } });
      try {
        const result = await work(adapter);
        for (const step of lastSteps) await step(adapter);
        return result;
      } finally {
        open.delete(adapter);
      }
    });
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

/** The last steps of the transaction that the caller runs in, if there is one. */
export async function currentLastSteps(root: DBAdapter): Promise<LastStep[] | undefined> {
  return open.get(await getCurrentAdapter(root))?.lastSteps;
}
