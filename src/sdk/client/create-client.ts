import type { Accepted, CallContext } from "../../model/calls/calls.ts";
import type { Mutations } from "../../model/events/mutations.ts";
import type { BeforeTypes, Mutated, NoCustomEvents, SentPayloads } from "../events.ts";
import { type CallOptions, createCalls } from "./calls.ts";
import { type EventToSend, type Operation, RunningOperation } from "./operation.ts";
import { type Connection, createTransport } from "./transport.ts";

export type ClientOptions = Connection & CallOptions;

/** An app's side of the service. `Custom` maps the app's own `event_types` to their payloads. */
export interface Client<Custom = NoCustomEvents> {
  readonly app: string;

  /** Starts an operation, which makes both calls for you. All of its events have this context. */
  operation(context?: CallContext): Operation<Custom>;

  /**
   * Asks the handlers about one event. Throws a `WebhookError` unless they allow it.
   *
   * @example
   * const { mutations } = await hooks.before({ type: "before_user_create", payload: { user, identities } });
   */
  before<Type extends BeforeTypes<SentPayloads & Custom>, Payload extends (SentPayloads & Custom)[Type]>(call: {
    type: Type;
    payload: Payload;
    context?: CallContext;
  }): Promise<{ payload: Mutated<Type, Payload>; mutations: Mutations }>;

  /**
   * Stores the events of one committed operation. While the service is unavailable it tries up to three times in
   * 25 s, under one idempotency key (a random one unless given), then throws a `WebhookError`.
   *
   * @example
   * await hooks.after({ events: [{ type: "after_user_create", payload: { user, identities } }] });
   */
  after(call: {
    events: readonly EventToSend<Custom>[];
    context?: CallContext;
    idempotency_key?: string;
  }): Promise<Accepted>;
}

/**
 * A client for one app, over a service binding or over HTTP. It holds no connection, so make one wherever you need it.
 *
 * @example
 * const hooks = createClient({ app: "shop", binding: env.WEBHOOKS });
 * const remote = createClient<{ "org.created": { name: string } }>({ app: "shop", url, key });
 */
export function createClient<Custom = NoCustomEvents>(options: ClientOptions): Client<Custom> {
  const calls = createCalls(options, createTransport(options));
  const client = { ...calls, operation: (context?: CallContext) => new RunningOperation(calls, context) };
  return client as unknown as Client<Custom>;
}
