import { runWithTransaction } from "@better-auth/core/context";
import type { AuthContext } from "better-auth";
import type { APIError } from "better-auth/api";
import type { CallContext } from "../../../model/calls/calls.ts";
import type { JsonObject } from "../../../model/json/json.ts";
import { type Identity, type Row, type SessionRow, type User, type UserRow, userOf } from "../payloads.ts";
import { withDirectoryState } from "../people/directory-state.ts";
import { currentContext } from "../request/context.ts";
import type { Setup } from "../setup.ts";
import type { Entry } from "./entries.ts";
import { Ledger, type LedgerKind } from "./ledger.ts";
import { currentTransaction, hasTransactions } from "./transactions.ts";
import { NONE_LEFT } from "./writes.ts";

export interface SignUp {
  userId: string;
  identities: Identity[];
  /** The OAuth account that handlers were told of before it existed. */
  announced: (Row & { providerId: string }) | undefined;
  /** Its events have been made, so a further account needs events of its own. */
  isFinal: boolean;
}

/** One call of a better-auth endpoint: what handlers said to it, and the ledger of what it has committed. */
export class Journal {
  readonly setup: Setup;
  refusal: APIError | undefined;
  signUp: SignUp | undefined;
  /** The session that acts, where better-auth has not looked it up. */
  actor: SessionRow | undefined;
  /** Whom better-auth last looked up while it checked a login. */
  candidate: UserRow | undefined;
  /** The session of an SSO login, which is taken back if handlers refuse the membership that comes with it. */
  provisionalSession: SessionRow | undefined;
  /** The answer goes out without its token, which handlers did not allow. */
  withholdsToken = false;
  /** The member that handlers allowed ahead of an earlier write, which could not be undone if they refused it. */
  allowedMember: { draft: JsonObject; idColumn: JsonObject } | undefined;
  /** The users whose deletion has begun. */
  readonly leaving = new Set<string>();
  /** The users whom SCIM has deleted, and whose deletion is therefore already recorded. */
  readonly deprovisioned = new Set<string>();
  /** The columns that mutations were saved to outside of a write to the user, by user. */
  readonly mutated = new Map<string, JsonObject>();

  readonly #done = new Set<string>();
  #ledger: Ledger;
  #isNested = false;
  #context: CallContext | undefined;

  constructor(setup: Setup, kind: LedgerKind, context?: CallContext) {
    this.setup = setup;
    this.#ledger = new Ledger(setup, kind);
    this.#context = context;
  }

  get auth(): AuthContext {
    return this.setup.auth;
  }

  get ledger(): Ledger {
    return this.#ledger;
  }

  /** The same for all of the call's events. */
  get context(): CallContext {
    this.#context ??= currentContext(this.auth.options, this.actor);
    return this.#context;
  }

  /** For an `auth.api` call that a hook of another call makes. Its events go out with that call's, in their order. */
  nestIn(outer: Journal): void {
    this.#ledger = outer.ledger;
    this.#isNested = true;
  }

  userOf(row: UserRow): User {
    return userOf(row, this.setup);
  }

  async readUser(id: string): Promise<UserRow | undefined> {
    const found = await this.auth.internalAdapter.findUserById(id);
    const row = found ? await withDirectoryState(this.auth, found) : undefined;
    if (row) this.#ledger.noteRead(row);
    return row;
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
    const begins = this.setup.table && hasTransactions(adapter) && !(await currentTransaction(adapter));
    return begins ? runWithTransaction(adapter, both) : both();
  }

  /** Makes a deletion and records it, unless another request came first and left no row to delete. */
  async commitDeletion(write: () => Promise<unknown>, entriesOf: () => Entry[]): Promise<unknown> {
    const count = await write();
    for (const entry of count === NONE_LEFT ? [] : entriesOf()) await this.record({ ...entry, endsAccess: true });
    return count;
  }

  /** Notes a write once its transaction has committed, and never if that rolls back. */
  async record(entry: Entry): Promise<void> {
    const { userId } = entry;
    const { context } = this;
    const isKnown = userId === undefined || entry.written || this.#ledger.knows(userId);
    if (!isKnown && !(await this.readUser(userId).catch((error) => this.#ledger.reportLoss(error)))) return;
    const written = entry.written && (await withDirectoryState(this.auth, entry.written));
    await this.#ledger.add({ ...entry, written, context });
  }

  /** Sends what was committed, unless an outer call will. */
  async close(): Promise<void> {
    if (!this.#isNested) await this.#ledger.close();
  }
}
