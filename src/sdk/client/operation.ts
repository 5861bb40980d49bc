import type { CallContext, Demands } from "../../model/calls/calls.ts";
import type { UserMutations } from "../../model/events/mutations.ts";
import type { JsonObject } from "../../model/json/json.ts";
import type { Open } from "../events/objects.ts";
import type { AfterTypes, BeforeTypes, Mutated, NoCustomEvents, SentPayloads } from "../events.ts";

/** One AFTER event, its payload typed by its `type`. */
export type EventToSend<Custom = NoCustomEvents, Id = string> = {
  [Type in AfterTypes<Custom>]: {
    type: Type;
    payload: Open<SentPayloads<Custom, Id>[Type]>;
    ordering_key?: Id | string | null;
  };
}[AfterTypes<Custom>];

export interface CompleteCall<Event, Id = string> {
  events: Event[];
  context: CallContext<Id | string>;
  idempotency_key: string;
}

/**
 * One change to one user, from its BEFORE events through its commit to its AFTER events. The last `constraints`,
 * `rate_limits` and `bot_protection` that handlers gave stand on it, for you to enforce.
 *
 * @example
 * const operation = hooks.operation({ request_id });
 * const { user } = await operation.before("before_user_create", { user: draft, identities });
 * await operation.commit(() => saveUser(user));
 */
export interface Operation<Custom = NoCustomEvents, Id = string> extends Readonly<Demands> {
  /**
   * What the handlers have set on the user so far; under `user`, what types with `mutable` paths have. Save it with the
   * user: a later event can change what an earlier one gave. Claims and other paths are only in `before()`'s payload.
   */
  readonly mutations: UserMutations & { user?: JsonObject };

  /** The parts of the handlers' answers that were passed over so far. */
  readonly warnings: string[];

  /**
   * Asks the handlers, and gives the payload with all mutations so far. For `before_user_create`, `_user_update`,
   * `_password_update`, `_identity_*` and `_session_*`, the `after_*` event is noted for the commit; `add` any other.
   * Throws a `WebhookError` unless they allow it, and then the operation can no longer commit.
   */
  before<Type extends BeforeTypes<Custom>, Payload extends SentPayloads<Custom, Id>[Type]>(
    type: Type,
    payload: Payload,
  ): Promise<Mutated<Custom, Type, Payload>>;

  /** Notes one more AFTER event for the commit, such as `PasswordResetRequested` or a type of your own. */
  add(event: EventToSend<Custom, Id>): void;

  /**
   * Runs `save`, which throws if it did not commit, and only then sends the AFTER events. If they cannot be sent,
   * it logs `after_call_lost`, or `after_call_unconfirmed` if they may have arrived, and still gives the result of
   * `save`. An outbox closes that gap.
   */
  commit<Result>(save: () => Result | Promise<Result>): Promise<Result>;

  /** The input for `after()`, to keep in an outbox of your own. It is final: no event can be added afterwards. */
  afterCall(): CompleteCall<EventToSend<Custom, Id>, Id>;
}
