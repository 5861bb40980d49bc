import { queueAfterTransactionHook, runWithTransaction } from "@better-auth/core/context";
import type { AuthContext } from "better-auth";
import type { APIError } from "better-auth/api";
import type { AfterEvent, CallContext } from "../../../model/calls/calls.ts";
import type { JsonObject } from "../../../model/json/json.ts";
import { messageOf } from "../../client/error.ts";
import { log } from "../../client/log.ts";
import { type Identity, type SessionRow, type User, type UserRow, userOf } from "../payloads.ts";
import { currentContext } from "../request/context.ts";
import { keepAlive } from "../sending/background.ts";
import { sendEvents, storeEvents } from "../sending/send.ts";
import type { Setup } from "../setup.ts";
import { type Entry, eventsOf } from "./entries.ts";
import { currentLastSteps } from "./transactions.ts";

/** An `auth.api` call that throws anything but an `APIError` ends without telling any plugin. */
const ABANDONED_AFTER_MS = 15_000;

export interface SignUp {
  userId: string;
  identities: Identity[];
  /** The OAuth identity that handlers were told of before its account existed. */
  announced: Identity | undefined;
  /** Its events have been made, so a further account needs events of its own. */
  isFinal: boolean;
}

/** One call of a better-auth endpoint: what handlers said to it, and what it has committed. */
export class Journal {
  readonly setup: Setup;
  refusal: APIError | undefined;
  signUp: SignUp | undefined;
  /** The session that acts, where better-auth has not looked it up. */
  actor: SessionRow | undefined;
  /** Whom better-auth last looked up while it checked a login. */
  candidate: UserRow | undefined;
  /** The answer goes out without its token, which handlers did not allow. */
  withholdsToken = false;
  /** The member that handlers allowed ahead of an earlier write, which could not be undone if they refused it. */
  allowedMember: { draft: JsonObject; idColumn: JsonObject } | undefined;
  /** The users whose deletion has begun. */
  readonly leaving = new Set<string>();
  /** The columns that mutations were saved to outside of a write to the user, by user. */
  readonly mutated = new Map<string, JsonObject>();

  readonly #isScript: boolean;
  readonly #done = new Set<string>();
  readonly #read = new Map<string, UserRow>();
  readonly #written = new Map<string, UserRow>();
  /** The entries that each open transaction will store in the outbox. */
  readonly #batches = new WeakMap<object, Entry[]>();
  #entries: Entry[] = [];
  /** The subjects of the outbox rows that have committed. */
  readonly #stored: string[] = [];
  #context: CallContext | undefined;
  #closed: boolean;
  #stopWaiting: (() => void) | undefined;

  /** An `open` one sends when it is closed, and the others as they go. A `script` runs outside of any request. */
  constructor(setup: Setup, kind: "open" | "closed" | "script", context?: CallContext) {
    this.setup = setup;
    this.#closed = kind !== "open";
    this.#isScript = kind === "script";
    this.#context = context;
  }

  get auth(): AuthContext {
    return this.setup.auth;
  }

  /** The same for all of the call's events. */
  get context(): CallContext {
    this.#context ??= currentContext(this.auth.options, this.actor);
    return this.#context;
  }

  userOf(row: UserRow): User {
    return userOf(row, this.setup.userFields);
  }

  async readUser(id: string): Promise<UserRow | undefined> {
    const row = await this.auth.internalAdapter.findUserById(id);
    if (row) this.#read.set(id, row);
    return row ?? undefined;
  }

  /** True the first time that this call comes to a step which it may reach by several writes. */
  isFirst(step: string): boolean {
    const isNew = !this.#done.has(step);
    this.#done.add(step);
    return isNew;
  }

  /** Makes a write and records it. Where the outbox can commit with the write, the two share a transaction. */
  async commit<Result>(write: () => Promise<Result>, entriesOf: (result: Result) => Entry[]): Promise<Result> {
    const { adapter } = this.auth;
    const both = async (): Promise<Result> => {
      const result = await write();
      for (const entry of entriesOf(result)) await this.record(entry);
      return result;
    };
    const begins = this.setup.table && adapter.options?.adapterConfig.transaction && !(await currentLastSteps(adapter));
    return begins ? runWithTransaction(adapter, both) : both();
  }

  /** Notes a write once its transaction has committed, and never if that rolls back. */
  async record(entry: Entry): Promise<void> {
    const { userId, written } = entry;
    const { context } = this;
    const onError = (error: unknown): void => this.#reportLoss(error);
    const isKnown = userId === undefined || written || this.#written.has(userId) || this.#read.has(userId);
    if (!isKnown && !(await this.readUser(userId).catch(onError))) return;

    const steps = this.setup.table && !entry.isProvisional ? await currentLastSteps(this.auth.adapter) : undefined;
    const batch = steps && this.#batches.get(steps);
    if (batch) return void batch.push(entry);

    const entries = [entry];
    let subjects: string[] | undefined;
    if (steps) {
      this.#batches.set(steps, entries);
      steps.push(async (transaction) => {
        subjects = await storeEvents(this.setup, this.#eventsOf(entries), context, transaction);
      });
    }
    await queueAfterTransactionHook(() => this.#noteCommit(entries, subjects), { onError });
  }

  /** Takes back the creation of a session, if this call made it and has not reported it. */
  forgetSession(id: string): boolean {
    const count = this.#entries.length;
    this.#entries = this.#entries.filter(({ sessionId }) => sessionId !== id);
    return this.#entries.length < count;
  }

  /** Sends what was committed. Anything later is sent as it happens. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#flush();
  }

  async #noteCommit(entries: Entry[], subjects: string[] | undefined): Promise<void> {
    for (const { written } of entries) if (written) this.#written.set(written.id, written);
    if (subjects) this.#stored.push(...subjects);
    else this.#entries.push(...entries);
    if (this.#closed) await this.#flush();
    else if (!this.#stopWaiting) await keepAlive(this.auth, this.#flushIfAbandoned());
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
      await sendEvents(this.setup, this.#eventsOf(entries), this.context, { stored, isScript: this.#isScript });
    } catch (error) {
      this.#reportLoss(error);
    }
  }

  #eventsOf(entries: Entry[]): AfterEvent[] {
    const known = (id: string): UserRow => (this.#written.get(id) ?? this.#read.get(id)) as UserRow;
    return eventsOf(entries, (id, written) => this.userOf(written ?? known(id)));
  }

  #reportLoss(error: unknown): void {
    log("after_call_lost", { app: this.setup.client.app, cause: messageOf(error) });
  }
}
