import type { Demands, Denial } from "../../model/calls/calls.ts";
import type { Declaration } from "../../model/events/declaration.ts";
import type { VerifyCriteria } from "../../model/events/mutations.ts";
import type { RuleInput } from "../../model/rules/schema.ts";
import type { CallOptions } from "../client/calls.ts";
import { type Client, createClient } from "../client/create-client.ts";
import type { EventContext } from "../events/objects.ts";
import type { BeforeTypes, MutationsOf, NoCustomEvents, Received, TypeName } from "../events.ts";
import { type RecordedCall, TestService } from "./test-service.ts";

/** A handler's answer, or `"failed"` for one that breaks (502) and `"timeout"` for one that is too slow (504). */
type Verdict<Mutations> =
  | ({ is_allowed: true; mutations?: Mutations } & Demands)
  | ({ is_allowed: false } & Partial<Denial>)
  | "failed"
  | "timeout";

type Recorded<Custom, Id, Type> = {
  id: string;
  seq: number;
  type: Type;
  payload: Received<Custom, Id, Type>;
  context: EventContext<Id>;
};

type Verdicts<Custom, Id> = {
  [Type in BeforeTypes<Custom>]?:
    | Verdict<MutationsOf<Custom, Type>>
    | ((
        event: Recorded<Custom, Id, Type>,
      ) => Verdict<MutationsOf<Custom, Type>> | Promise<Verdict<MutationsOf<Custom, Type>>>);
};

export interface TestClientOptions<Custom = NoCustomEvents, Id = string> extends CallOptions {
  /** `test` unless given. */
  app?: string;
  /** As in the app's configuration. Any other type that is not built in is refused. */
  event_types?: readonly (string | Declaration)[];
  /** As in the app's configuration. */
  verify_criteria?: VerifyCriteria;
  /** As in the app's configuration. They run before `verdicts`, and each client has its own counts for limits. */
  rules?: readonly RuleInput[];
  /** What the handlers say, by type. A type without an entry is allowed. */
  verdicts?: Verdicts<Custom, Id>;
}

/** A real client, in front of a service that is only in memory. */
export interface TestClient<Custom = NoCustomEvents, Id = string> extends Client<Custom, Id> {
  /** Change an entry at any time. */
  readonly verdicts: Verdicts<Custom, Id>;
  /** Each call that passed the service's checks, in order, denied ones included. */
  readonly calls: RecordedCall[];
  /** The stored AFTER events, as a handler of every type would get them: with `user_sync`, and no duplicate. */
  readonly events: { [Type in TypeName<Custom>]: Recorded<Custom, Id, Type> }[TypeName<Custom>][];
  /** While this is set, every call gets a 503. */
  unavailable: boolean;
}

/**
 * A client for unit tests. It checks calls and verdicts with the service's own code, and records what was sent.
 *
 * @example
 * const hooks = createTestClient({ verdicts: { before_user_create: { is_allowed: false, reason: "Closed." } } });
 * await expect(signUp(hooks, "kim@shop.example")).rejects.toThrow(WebhookError);
 * expect(hooks.events).toEqual([]);
 */
export function createTestClient<Custom = NoCustomEvents, Id = string>(
  options: TestClientOptions<NoInfer<Custom>, NoInfer<Id>> = {},
): TestClient<Custom, Id> {
  const { app = "test", event_types = [], verify_criteria = "any", rules = [], verdicts, ...callOptions } = options;
  const state = { verdicts: { ...verdicts }, calls: [], events: [], unavailable: false };
  const binding = new TestService({ event_types, verify_criteria, rules }, state);
  return Object.assign(state, createClient<Custom, Id>({ ...callOptions, app, binding })) as TestClient<Custom, Id>;
}
