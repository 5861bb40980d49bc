import {
  getCurrentDBAdapterAsyncLocalStorage,
  getRequestStateAsyncLocalStorage,
  tryGetCurrentAuthEndpointContext,
} from "@better-auth/core/context";
import type { Setup } from "../setup.ts";
import { Journal } from "./journal.ts";

const START_TIMEOUT_MS = 5000;
const START_POLL_MS = 10;

type Holder = Record<symbol, unknown>;

function required(setup: unknown): Setup {
  if (!setup) throw new TypeError("authhooks: add the plugin to better-auth's plugins before using its functions.");
  return setup as Setup;
}

/** Finds the journal that a write belongs to. One plugin may serve several better-auth instances. */
export class Journals {
  // better-auth copies its context for each request and each `auth.api` call, and so these keys with it.
  readonly #setupKey = Symbol("authhooks.setup");
  readonly #journalKey = Symbol("authhooks.journal");
  readonly #ofTransaction = new WeakMap<object, Journal>();
  /** By better-auth's request state, which a call shares with the `auth.api` calls that its hooks make. */
  readonly #outermost = new WeakMap<object, Journal>();
  #latest: Setup | undefined;

  /** better-auth starts its plugins a moment after `betterAuth()` returns, and a cron job may come first. */
  async started(): Promise<Setup> {
    for (let waited = 0; !this.#latest && waited < START_TIMEOUT_MS; waited += START_POLL_MS) {
      await new Promise((resolve) => setTimeout(resolve, START_POLL_MS));
    }
    return required(this.#latest);
  }

  add(setup: Setup): void {
    this.#latest = setup;
    (setup.auth as unknown as Holder)[this.#setupKey] = setup;
  }

  /** The journal of the request or call that has this copy of better-auth's context. */
  of(context: object): Journal {
    const holder = context as Holder;
    const setup = required(holder[this.#setupKey]);
    // Some plugins run an endpoint on the instance's own context, which every later request is copied from.
    if (context === setup.auth) return new Journal(setup, "closed");
    holder[this.#journalKey] ??= new Journal(setup, "open");
    return holder[this.#journalKey] as Journal;
  }

  /** Opens the journal of a call that is about to run, within that of the call which made it, if there is one. */
  async open(context: object): Promise<Journal> {
    const journal = this.of(context);
    const request = (await getRequestStateAsyncLocalStorage()).getStore();
    const outer = request && this.#outermost.get(request);
    if (outer && outer !== journal && outer.setup === journal.setup && outer.ledger.isOpen) journal.nestIn(outer);
    else if (request) this.#outermost.set(request, journal);
    return journal;
  }

  /** Outside of an endpoint, each transaction or single write is an operation of its own. */
  async current(given?: Setup): Promise<Journal> {
    const context = tryGetCurrentAuthEndpointContext()?.context;
    const found = (context as Holder | undefined)?.[this.#setupKey];
    if (context && found && (!given || found === given)) return this.of(context);

    const fresh = new Journal(given ?? required(this.#latest), "script");
    const transaction = (await getCurrentDBAdapterAsyncLocalStorage()).getStore();
    if (!transaction?.isTransactionActive) return fresh;
    if (this.#ofTransaction.get(transaction)?.setup !== fresh.setup) this.#ofTransaction.set(transaction, fresh);
    return this.#ofTransaction.get(transaction) ?? fresh;
  }
}
