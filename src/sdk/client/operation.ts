import type { AfterEvent, CallContext } from "../../model/calls/calls.ts";
import { BUILT_IN_TYPES } from "../../model/events/event-types.ts";
import { applyMutations, type Mutations, resultingUser } from "../../model/events/mutations.ts";
import type { JsonObject } from "../../model/json/json.ts";
import type { AfterTypes, BeforeTypes, Mutated, NoCustomEvents, Open, SentPayloads } from "../events.ts";
import { type Calls, stamped } from "./calls.ts";
import { checkSendable, messageOf, WebhookError } from "./error.ts";
import { log } from "./log.ts";

/** One AFTER event, its payload typed by its `type`. */
export type EventToSend<Custom = NoCustomEvents> = {
  [Type in AfterTypes<SentPayloads & Custom>]: {
    type: Type;
    payload: Open<(SentPayloads & Custom)[Type]>;
    ordering_key?: string | null;
  };
}[AfterTypes<SentPayloads & Custom>];

export interface CompleteCall<Event> {
  events: Event[];
  context: CallContext;
  idempotency_key: string;
}

/**
 * One change to one user, from its BEFORE events through its commit to its AFTER events.
 *
 * @example
 * const operation = hooks.operation({ request_id });
 * const { user } = await operation.before("before_user_create", { user: draft, identities });
 * await operation.commit(() => saveUser(user));
 */
export interface Operation<Custom = NoCustomEvents> {
  /** What the handlers have set so far. Save it with the user: a later event can change what an earlier one gave. */
  readonly mutations: Mutations;

  /**
   * Asks the handlers, and gives the payload with all mutations so far. A built-in type's `after_*` event is noted
   * for the commit. Throws a `WebhookError` unless they allow it, and then the operation can no longer commit.
   */
  before<Type extends BeforeTypes<SentPayloads & Custom>, Payload extends (SentPayloads & Custom)[Type]>(
    type: Type,
    payload: Payload,
  ): Promise<Mutated<Type, Payload>>;

  /** Notes one more AFTER event for the commit, such as `PasswordResetRequested` or a type of your own. */
  add(event: EventToSend<Custom>): void;

  /**
   * Runs `save`, which throws if it did not commit, and only then sends the AFTER events. If they cannot be sent,
   * it logs `after_call_lost`, or `after_call_unconfirmed` if they may have arrived, and still gives the result of
   * `save`. An outbox closes that gap.
   */
  commit<Result>(save: () => Result | Promise<Result>): Promise<Result>;

  /** The input for `after()`, to keep in an outbox of your own. It is final: no event can be added afterwards. */
  afterCall(): CompleteCall<EventToSend<Custom>>;
}

/** A copy, so that what the caller adds to its objects later, such as a password hash, enters no event. */
function snapshot<T>(value: T): T {
  checkSendable(value);
  return structuredClone(value);
}

export function userIdOf({ type, payload }: AfterEvent): string | undefined {
  // A missing payload is left for the service to refuse by name.
  return resultingUser(type, payload ?? {})?.id;
}

/** Untyped inside: `createClient` gives it the types of `Operation`. */
export class RunningOperation {
  readonly #calls: Calls;
  readonly #context: CallContext;
  readonly #idempotencyKey = crypto.randomUUID();
  readonly #events: AfterEvent[] = [];
  #mutations: Mutations = {};
  #userId: string | undefined;
  #state: "open" | "asking" | "final" = "open";
  #failure: unknown;
  #committing = false;

  constructor(calls: Calls, context: CallContext | undefined) {
    this.#calls = calls;
    this.#context = snapshot(stamped(context));
  }

  get mutations(): Mutations {
    return structuredClone(this.#mutations);
  }

  async before(type: string, given: JsonObject): Promise<JsonObject> {
    try {
      this.#requireOpen();
      this.#state = "asking";
      const payload = snapshot(given);
      this.#adoptUser(type, payload);
      const call = { type, payload: this.#mutated(type, payload), context: this.#context };
      const { mutations } = await this.#calls.before(call);
      this.#mutations = { ...this.#mutations, ...mutations };
      this.#state = "open";
      // A custom type may have no AFTER twin, and an unknown type would get the whole call refused.
      if (BUILT_IN_TYPES.includes(type)) this.#events.push({ type: type.replace("before_", "after_"), payload });
      return structuredClone(this.#mutated(type, payload));
    } catch (error) {
      if (this.#state !== "final") this.#failure ??= error;
      throw error;
    }
  }

  add(event: AfterEvent): void {
    this.#requireOpen();
    this.#events.push(snapshot(event));
  }

  async commit<Result>(save: () => Result | Promise<Result>): Promise<Result> {
    this.#requireSettled();
    if (this.#committing) throw new TypeError("commit() was already called. Start a new operation.");
    this.#committing = true;
    const result = await save();
    try {
      const call = this.afterCall();
      if (call.events.length > 0) await this.#calls.after(call);
    } catch (error) {
      const types = this.#events.map(({ type }) => type).join(" ");
      const message = error instanceof WebhookError && error.unconfirmed ? "after_call_unconfirmed" : "after_call_lost";
      log(message, { app: this.#calls.app, types, user_id: this.#userId ?? "", cause: messageOf(error) });
    }
    return result;
  }

  afterCall(): CompleteCall<AfterEvent> {
    this.#requireSettled();
    this.#state = "final";
    // If no BEFORE event named a user, the mutations are for the first one that is named at all.
    this.#userId ??= this.#events.map(userIdOf).find((id) => id !== undefined);
    const events = this.#events.map((event) => ({ ...event, payload: this.#mutated(event.type, event.payload) }));
    return structuredClone({ events, context: this.#context, idempotency_key: this.#idempotencyKey });
  }

  #requireSettled(): void {
    if (this.#failure !== undefined) throw this.#failure;
    if (this.#state === "asking") throw new TypeError("An earlier before() of this operation was not awaited.");
  }

  #requireOpen(): void {
    this.#requireSettled();
    if (this.#state === "final") throw new TypeError("This operation's events are final. Start a new operation.");
  }

  #adoptUser(type: string, payload: JsonObject): void {
    const id = userIdOf({ type, payload });
    this.#userId ??= id;
    if (id === undefined || id === this.#userId) return;
    throw new TypeError("An operation's BEFORE events are about one user. Start an operation for each user.");
  }

  #mutated(type: string, payload: JsonObject): JsonObject {
    const isOurs = this.#userId !== undefined && userIdOf({ type, payload }) === this.#userId;
    return isOurs ? applyMutations(type, payload, this.#mutations) : payload;
  }
}
