/** What the two calls of an auth service take and give. Types only: `call-schemas.ts` checks them. */
import type { Failure } from "../errors.ts";
import type { UserMutations } from "../events/mutations.ts";
import type { JsonObject } from "../json/json.ts";

/** `Id` is the type of the caller's ids. The service takes integers too. */
export interface CallContext<Id = string> {
  /** Unix seconds; the time of the call if left out. */
  timestamp?: number | null;
  request_id?: Id | null;
  user_id?: Id | null;
  identity_id?: Id | null;
  [key: string]: unknown;
}

export interface BeforeCall<Id = string> {
  type: string;
  payload: JsonObject;
  context?: CallContext<Id> | null;
}

export interface AfterEvent<Id = string> {
  type: string;
  payload: JsonObject;
  ordering_key?: string | Id | null;
}

export interface AfterCall<Id = string> {
  events: AfterEvent<Id>[];
  context?: CallContext<Id> | null;
  idempotency_key?: string | null;
}

/** What handlers of Authgear's `authentication.*` types ask the caller to enforce. The last to give one wins. */
export interface Demands {
  /** Every one of these authentication methods must be passed. */
  constraints?: { amr?: string[] };
  rate_limits?: Partial<Record<"authentication.general" | "authentication.account_enumeration", { weight: number }>>;
  bot_protection?: { mode: "always" | "never" };
}

export interface Allowed extends Demands {
  is_allowed: true;
  payload: JsonObject;
  /** The user's fields, or for a type with `mutable` paths the values at those, in the payload's nesting. */
  mutations: UserMutations & JsonObject;
  /** Parts of answers that were passed over. Absent if there are none. */
  warnings?: string[];
}

export interface Accepted {
  events: { id: string; seq: number; type: string }[];
  duplicate: boolean;
  warnings: string[];
}

export interface Denial {
  /** Empty if the handler of one of Authgear's types gave none. */
  reason: string;
  title?: string;
  data?: unknown;
}

export type BeforeResult = ({ ok: true } & Allowed) | Failure;
export type AfterResult = ({ ok: true } & Accepted) | Failure;
