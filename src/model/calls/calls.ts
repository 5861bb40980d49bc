/** What the two calls of an auth service take and give. Types only: `call-schemas.ts` checks them. */
import type { Failure } from "../errors.ts";
import type { Mutations } from "../events/mutations.ts";
import type { JsonObject } from "../json/json.ts";

export interface CallContext {
  /** Unix seconds; the time of the call if left out. */
  timestamp?: number | null;
  request_id?: string | null;
  user_id?: string | null;
  identity_id?: string | null;
  [key: string]: unknown;
}

export interface BeforeCall {
  type: string;
  payload: JsonObject;
  context?: CallContext | null;
}

export interface AfterEvent {
  type: string;
  payload: JsonObject;
  ordering_key?: string | null;
}

export interface AfterCall {
  events: AfterEvent[];
  context?: CallContext | null;
  idempotency_key?: string | null;
}

export interface Allowed {
  is_allowed: true;
  payload: JsonObject;
  mutations: Mutations;
}

export interface Accepted {
  events: { id: string; seq: number; type: string }[];
  duplicate: boolean;
  warnings: string[];
}

export interface Denial {
  reason: string;
  data?: unknown;
}

export type BeforeResult = ({ ok: true } & Allowed) | Failure;
export type AfterResult = ({ ok: true } & Accepted) | Failure;
