import type { AfterEvent, CallContext, Demands } from "../../model/calls/calls.ts";
import { fixedType } from "../../model/events/catalog.ts";
import { subjectOf } from "../../model/events/ids.ts";
import { applyMutations, type UserMutations } from "../../model/events/mutations.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { type BeforeResult, userMutationsOf } from "./before-result.ts";
import { type Calls, stamped } from "./calls.ts";
import { messageOf, WebhookError } from "./error.ts";
import { log } from "./log.ts";
import type { CompleteCall } from "./operation.ts";
import { sendable } from "./sendable.ts";

/** A missing payload is left for the service to refuse by name. */
function userIdOf({ payload }: Pick<AfterEvent, "payload">): string | undefined {
  return subjectOf(payload ?? {});
}

/**
 * Untyped inside: `createClient` gives it the types of `Operation`. It keeps copies, so that what the caller adds to
 * its objects later, such as a password hash, enters no event.
 */
export class RunningOperation implements Demands {
  constraints: Demands["constraints"];
  rate_limits: Demands["rate_limits"];
  bot_protection: Demands["bot_protection"];
  readonly warnings: string[] = [];

  readonly #calls: Calls;
  readonly #context: CallContext;
  readonly #idempotencyKey = crypto.randomUUID();
  readonly #events: AfterEvent[] = [];
  #mutations: UserMutations & { user?: JsonObject } = {};
  /** The same as flat fields of the user, the last writer winning. */
  #userFields: JsonObject = {};
  #userId: string | undefined;
  #state: "open" | "asking" | "final" = "open";
  #failure: unknown;
  #committing = false;

  constructor(calls: Calls, context: CallContext | undefined) {
    this.#calls = calls;
    this.#context = stamped(sendable(context));
  }

  get mutations(): UserMutations {
    return structuredClone(this.#mutations);
  }

  async before(type: string, given: JsonObject): Promise<JsonObject> {
    try {
      this.#requireOpen();
      this.#state = "asking";
      const payload = sendable(given);
      this.#adoptUser(payload);
      const call = { type, payload: this.#mutated(type, payload), context: this.#context };
      const result = await this.#calls.before(call);
      this.#keep(type, result);
      this.#state = "open";
      // Any other name may be an app's own type without a twin, and an unknown type would get the whole call refused.
      const twin = fixedType(type)?.afterTwin;
      if (twin) this.#events.push({ type: twin, payload });
      return structuredClone(result.payload);
    } catch (error) {
      if (this.#state !== "final") this.#failure ??= error;
      throw error;
    }
  }

  add(event: AfterEvent): void {
    this.#requireOpen();
    this.#events.push(sendable(event));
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

  #keep(type: string, result: BeforeResult): void {
    const { user, ...fields } = userMutationsOf(type, result);
    this.#userFields = { ...this.#userFields, ...fields, ...user };
    this.#mutations = { ...this.#mutations, ...fields, ...(user && { user: { ...this.#mutations.user, ...user } }) };
    this.constraints = result.constraints ?? this.constraints;
    this.rate_limits = result.rate_limits ?? this.rate_limits;
    this.bot_protection = result.bot_protection ?? this.bot_protection;
    this.warnings.push(...(result.warnings ?? []));
  }

  #adoptUser(payload: JsonObject): void {
    const id = userIdOf({ payload });
    this.#userId ??= id;
    if (id === undefined || id === this.#userId) return;
    throw new TypeError("An operation's BEFORE events are about one user. Start an operation for each user.");
  }

  #mutated(type: string, payload: JsonObject): JsonObject {
    const isOurs = this.#userId !== undefined && userIdOf({ payload }) === this.#userId;
    return isOurs ? applyMutations(type, payload, this.#userFields) : payload;
  }
}
