import { queueAfterTransactionHook } from "@better-auth/core/context";
import type { AuthContext } from "better-auth";
import type { APIError } from "better-auth/api";
import type { AfterEvent, CallContext } from "../../model/calls/calls.ts";
import type { BeforeType } from "../../model/events/event-types.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { messageOf } from "../client/error.ts";
import { log } from "../client/log.ts";
import { currentContext, signedInUserId } from "./endpoint.ts";
import { columnsFor } from "./mutations.ts";
import { type Identity, type User, type UserRow, userOf } from "./payloads.ts";
import { refusalOf } from "./refusals.ts";
import { type Setup, sendEvents } from "./send.ts";

/** Marks the write that saves mutations. They raise no event of their own. */
export const SAVES_MUTATIONS = Symbol("authhooks.savesMutations");

/** An `auth.api` call that throws anything but an `APIError` ends without telling any plugin. */
const ABANDONED_AFTER_MS = 15_000;

/** One committed write. Its events are made last of all, to show the user as the whole operation left it. */
interface Entry {
  userId?: string;
  /** The session that the write created. */
  sessionId?: string;
  deletesUser?: true;
  events(user: User): AfterEvent[];
}

export interface SignUp {
  userId: string;
  identities: Identity[];
  /** The OAuth identity that handlers were told of before its account existed. */
  announced: Identity | undefined;
}

/** One call of a better-auth endpoint: what handlers said to it, and what it has committed. */
export class Journal {
  refusal: APIError | undefined;
  signUp: SignUp | undefined;
  /** Who acts, where better-auth has not looked up the session. */
  actorId: string | undefined;
  /** The users whose deletion has begun. */
  readonly leaving = new Set<string>();
  /** The columns that mutations were saved to outside of a write to the user, by user. */
  readonly mutated = new Map<string, JsonObject>();

  readonly #setup: Setup;
  readonly #users = new Map<string, UserRow>();
  readonly #written = new Map<string, UserRow>();
  #entries: Entry[] = [];
  #context: CallContext | undefined;
  #closed: boolean;
  #stopWaiting: (() => void) | undefined;

  constructor(setup: Setup, { closed }: { closed: boolean }) {
    this.#setup = setup;
    this.#closed = closed;
  }

  get auth(): AuthContext {
    return this.#setup.auth;
  }

  get userFields(): readonly string[] {
    return this.#setup.userFields;
  }

  userOf(row: UserRow): User {
    return userOf(row, this.userFields);
  }

  async readUser(id: string): Promise<UserRow | undefined> {
    const row = await this.auth.internalAdapter.findUserById(id);
    if (row) this.#users.set(id, row);
    return row ?? undefined;
  }

  /** Asks the handlers, and gives the columns that their mutations set. After one refusal, all else is refused. */
  async ask(type: BeforeType, payload: JsonObject, user: UserRow): Promise<JsonObject> {
    if (this.refusal) throw this.refusal;
    try {
      const { mutations } = await this.#setup.client.before({ type, payload, context: this.#callContext() } as never);
      return columnsFor(mutations, user, this.auth.hasPlugin("admin"));
    } catch (error) {
      this.refusal = refusalOf(this.auth, error);
      throw this.refusal;
    }
  }

  /** For a write to another table. Mutations are saved first, so that the write never happens without them. */
  async askAndSave(type: BeforeType, payload: JsonObject, user: UserRow): Promise<JsonObject> {
    const columns = await this.ask(type, { ...payload, user: this.userOf(user) }, user);
    if (Object.keys(columns).length === 0) return columns;
    try {
      const saved = await this.auth.internalAdapter.updateUser(user.id, { ...columns, [SAVES_MUTATIONS]: true });
      if (!saved) throw new Error("A handler's mutations were not saved: a database hook cancelled the update.");
    } catch (error) {
      this.refusal = refusalOf(this.auth, error);
      throw this.refusal;
    }
    this.mutated.set(user.id, { ...this.mutated.get(user.id), ...columns });
    return columns;
  }

  /** Notes a write once its transaction has committed, and never if that rolls back. `written` is the user's new row. */
  async record(entry: Entry, written?: UserRow): Promise<void> {
    this.#callContext();
    const note = async (): Promise<void> => {
      const { userId } = entry;
      if (written) this.#written.set(written.id, written);
      if (userId !== undefined && !this.#rowOf(userId) && !(await this.readUser(userId))) return;
      this.#entries.push(entry);
      if (this.#closed) await this.#flush();
      else this.#stopWaiting ??= this.#flushIfAbandoned();
    };
    await queueAfterTransactionHook(note, { onError: (error) => this.#reportLoss(error) });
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

  #callContext(): CallContext {
    this.#context ??= currentContext(signedInUserId() ?? this.actorId);
    return this.#context;
  }

  #rowOf(userId: string): UserRow | undefined {
    return this.#written.get(userId) ?? this.#users.get(userId);
  }

  /** Gives the function that ends the wait. */
  #flushIfAbandoned(): () => void {
    let stop: () => void;
    const abandoned = new Promise<boolean>((resolve) => {
      const timer = setTimeout(resolve, ABANDONED_AFTER_MS, true);
      stop = () => {
        clearTimeout(timer);
        resolve(false);
      };
    });
    this.auth.runInBackground(abandoned.then((isAbandoned) => (isAbandoned ? this.#flush() : undefined)));
    return () => stop();
  }

  async #flush(): Promise<void> {
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
    const entries = this.#entries.splice(0);
    if (entries.length === 0) return;
    try {
      await sendEvents(this.#setup, this.#eventsOf(entries), this.#callContext());
    } catch (error) {
      this.#reportLoss(error);
    }
  }

  #eventsOf(entries: Entry[]): AfterEvent[] {
    const users = new Map<string | undefined, User>();
    const deleted = new Set(entries.filter(({ deletesUser }) => deletesUser).map(({ userId }) => userId));
    for (const { userId } of entries) {
      const row = userId === undefined ? undefined : this.#rowOf(userId);
      if (row) users.set(userId, { ...this.userOf(row), ...(deleted.has(userId) && { is_deleted: true }) });
    }
    // The service would add a `user_sync` too, but knows nothing of a new name or address, or of a deletion.
    const syncs = [...users.values()].map((user) => ({ type: "user_sync", payload: { user } }));
    return [...entries.flatMap(({ userId, events }) => events(users.get(userId) as User)), ...syncs];
  }

  #reportLoss(error: unknown): void {
    log("after_call_lost", { app: this.#setup.client.app, cause: messageOf(error) });
  }
}
