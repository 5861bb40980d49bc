import { queueAfterTransactionHook } from "@better-auth/core/context";
import type { CallContext } from "../../../model/calls/calls.ts";
import { messageOf } from "../../client/error.ts";
import { log } from "../../client/log.ts";
import { type UserRow, userOf } from "../payloads.ts";
import { keepAlive } from "../sending/background.ts";
import { type Report, sendReports, storeReports } from "../sending/send.ts";
import type { Setup } from "../setup.ts";
import { type Entry, eventsOf } from "./entries.ts";
import { currentTransaction } from "./transactions.ts";

/** An `auth.api` call that throws anything but an `APIError` ends without telling any plugin. */
const ABANDONED_AFTER_MS = 15_000;

/** An `open` ledger sends when it is closed, and the others as they go. A `script` runs outside of any request. */
export type LedgerKind = "open" | "closed" | "script";

type Recorded = Entry & { context: CallContext };

/** The writes that a request has committed and not yet sent, in order, with those of the calls nested in it. */
export class Ledger {
  /** Settles when the last events that were handed over have been sent, or have failed. */
  sending: Promise<void> | undefined;

  readonly #setup: Setup;
  readonly #isScript: boolean;
  readonly #read = new Map<string, UserRow>();
  readonly #written = new Map<string, UserRow>();
  /** The entries of each open transaction. */
  readonly #batches = new WeakMap<object, Recorded[]>();
  /** Committed, and not in the outbox yet. */
  #entries: Recorded[] = [];
  /** The subjects of the outbox rows that have committed. */
  readonly #stored: string[] = [];
  #isOpen: boolean;
  #stopWaiting: (() => void) | undefined;

  constructor(setup: Setup, kind: LedgerKind) {
    this.#setup = setup;
    this.#isOpen = kind === "open";
    this.#isScript = kind === "script";
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  noteRead(user: UserRow): void {
    this.#read.set(user.id, user);
  }

  knows(userId: string): boolean {
    return this.#written.has(userId) || this.#read.has(userId);
  }

  /** Notes a write once its transaction has committed, and never if that rolls back. */
  async add(entry: Recorded): Promise<void> {
    const transaction = this.#setup.table && (await currentTransaction(this.#setup.auth.adapter));
    const batch = transaction && this.#batches.get(transaction);
    if (batch) return void batch.push(entry);

    const entries = [entry];
    let subjects: string[] | undefined;
    if (transaction) {
      this.#batches.set(transaction, entries);
      transaction.lastSteps.push(async (adapter) => {
        if (this.#commitsWithChange(entries)) {
          subjects = await storeReports(this.#setup, this.#reportsOf(entries), adapter, this.#stored.at(-1));
        }
      });
    }
    const onError = (error: unknown): void => this.reportLoss(error);
    await queueAfterTransactionHook(() => this.#noteCommit(entries, subjects), { onError });
  }

  /** Takes back the creation of a session, if this request made it and has not reported it. */
  forgetSession(id: string): boolean {
    const count = this.#entries.length;
    this.#entries = this.#entries.filter(({ sessionId }) => sessionId !== id);
    return this.#entries.length < count;
  }

  /** Sends what was committed. Anything later is sent as it happens. */
  close(): Promise<void> {
    this.#isOpen = false;
    return this.#flush();
  }

  reportLoss(error: unknown): void {
    log("after_call_lost", { app: this.#setup.client.app, cause: messageOf(error) });
  }

  /**
   * A failed insert would roll back the whole transaction, so one that ends access is stored after its commit. Entries
   * behind such a one wait too, to keep their order.
   */
  #commitsWithChange(entries: Recorded[]): boolean {
    return this.#entries.length === 0 && !entries.some(({ endsAccess, isProvisional }) => endsAccess || isProvisional);
  }

  async #noteCommit(entries: Recorded[], subjects: string[] | undefined): Promise<void> {
    for (const { written } of entries) if (written) this.#written.set(written.id, written);
    if (subjects) this.#stored.push(...subjects);
    else this.#entries.push(...entries);
    if (!this.#isOpen) await this.#flush();
    else if (!this.#stopWaiting) await keepAlive(this.#setup.auth, this.#flushIfAbandoned());
  }

  async #flushIfAbandoned(): Promise<void> {
    const isAbandoned = await new Promise<boolean>((resolve) => {
      const timer = setTimeout(resolve, ABANDONED_AFTER_MS, true);
      this.#stopWaiting = () => {
        clearTimeout(timer);
        resolve(false);
      };
    });
    if (isAbandoned) await this.#flush();
  }

  async #flush(): Promise<void> {
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
    const entries = this.#entries.splice(0);
    const stored = this.#stored.splice(0);
    if (entries.length + stored.length === 0) return;
    try {
      const options = { stored, isScript: this.#isScript };
      this.sending = (await sendReports(this.#setup, this.#reportsOf(entries), options)).sending;
    } catch (error) {
      this.reportLoss(error);
    }
  }

  /** One report for each run of entries with the same context. A nested call has a context of its own. */
  #reportsOf(entries: Recorded[]): Report[] {
    const runs: { context: CallContext; entries: Entry[] }[] = [];
    for (const entry of entries) {
      const last = runs.at(-1);
      if (last?.context === entry.context) last.entries.push(entry);
      else runs.push({ context: entry.context, entries: [entry] });
    }
    const known = (id: string): UserRow => (this.#written.get(id) ?? this.#read.get(id)) as UserRow;
    return runs.map(({ context, entries }) => ({
      context,
      events: eventsOf(entries, (id, written) => userOf(written ?? known(id), this.#setup)),
    }));
  }
}
