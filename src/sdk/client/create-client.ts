import type { Accepted, CallContext, Demands } from "../../model/calls/calls.ts";
import type { BeforeTypes, Mutated, MutationsOf, NoCustomEvents, SentPayloads } from "../events.ts";
import { type CallOptions, createCalls } from "./calls.ts";
import type { EventToSend, Operation } from "./operation.ts";
import { RunningOperation } from "./running-operation.ts";
import { type Connection, createTransport } from "./transport.ts";

export type ClientOptions = Connection & CallOptions;

/** An app's side of the service. `Custom` maps the app's own `event_types` to their payloads; `Id` types its ids. */
export interface Client<Custom = NoCustomEvents, Id = string> {
  readonly app: string;

  /** Starts an operation, which makes both calls for you. All of its events have this context. */
  operation(context?: CallContext<Id | string>): Operation<Custom, Id>;

  /**
   * Asks the handlers about one event. Throws a `WebhookError` unless they allow it. Enforce the `constraints`,
   * `rate_limits` and `bot_protection` that come back for Authgear's `authentication.*` types.
   *
   * @example
   * const { mutations } = await hooks.before({ type: "before_user_create", payload: { user, identities } });
   */
  before<Type extends BeforeTypes<Custom>, Payload extends SentPayloads<Custom, Id>[Type]>(call: {
    type: Type;
    payload: Payload;
    context?: CallContext<Id | string>;
  }): Promise<
    Demands & { payload: Mutated<Custom, Type, Payload>; mutations: MutationsOf<Custom, Type>; warnings?: string[] }
  >;

  /**
   * Stores the events of one committed operation. While the service is unavailable it tries up to three times in
   * 25 s, under one idempotency key (a random one unless given), then throws a `WebhookError`.
   *
   * @example
   * await hooks.after({ events: [{ type: "after_user_create", payload: { user, identities } }] });
   */
  after(call: {
    events: readonly EventToSend<Custom, Id>[];
    context?: CallContext<Id | string>;
    idempotency_key?: string;
  }): Promise<Accepted>;
}

/**
 * A client for one app, over a service binding or over HTTP. It holds no connection, so make one wherever you need it.
 *
 * @example
 * const hooks = createClient({ app: "shop", binding: env.WEBHOOKS });
 * const remote = createClient<{ "org.created": { name: string } }>({ app: "shop", url, key });
 * const withIntegerIds = createClient<object, number>({ app: "shop", url, key, timeoutMs: 3000 });
 */
export function createClient<Custom = NoCustomEvents, Id = string>(options: ClientOptions): Client<Custom, Id> {
  const calls = createCalls(options, createTransport(options));
  const client = { ...calls, operation: (context?: CallContext) => new RunningOperation(calls, context) };
  return client as unknown as Client<Custom, Id>;
}
