/** The payload of each event, as callers send it and receivers get it. Types only: the service checks them. */
import type { Notice, Operation } from "../model/events/event-types.ts";
import type { Mutations } from "../model/events/mutations.ts";
import type { JsonObject } from "../model/json/json.ts";

/** A user, as a handler gets it. Keys besides these are the caller's own. */
export interface User extends Mutations {
  id: string;
  [key: string]: unknown;
}

interface Entity {
  id: string;
  [key: string]: unknown;
}

type UpdateReason = "update-metadata" | "update-identity" | "verification" | "administrative";

/** `U` is a user, `E` an identity or session, `Changes` the mutable fields. */
interface OperationPayloads<U, E, Changes> {
  user_create: { user: U; identities: readonly E[] };
  user_update: { reason: UpdateReason; user: U } & Changes;
  password_update: { reason: "change-password" | "reset-password" | "administrative"; user: U };
  identity_create: { user: U; identity: E };
  identity_update: { user: U; old_identity: E; new_identity: E };
  identity_delete: { user: U; identity: E };
  session_create: { reason: "signup" | "login"; user: U; identity: E; session: E };
  session_delete: { reason: "logout"; user: U; identity: E; session: E };
}

interface NoticePayloads<U> {
  user_sync: { user: U };
  IdentityCreated: { identity_id: string };
  IdentityAuthenticated: { identity_id: string };
  EmailFactorCreated: { identity_id: string; email_factor_id: string };
  EmailVerified: { identity_id: string; email_factor_id: string };
  EmailVerificationRequested: { identity_id: string; verification_token: string };
  PasswordResetRequested: { identity_id: string; reset_token: string };
  MagicLinkRequested: {
    identity_id: string;
    email_factor_id: string;
    magic_link_token: string;
    magic_link_url: string;
  };
}

/** An interface does not fit an index signature, and a literal with more keys needs one. This takes both. */
export type Open<T> = T | (T & JsonObject);

type SentChanges = { metadata?: object; verify_info?: object; is_verified?: boolean; is_disabled?: boolean };
type SentUser = Open<{ id: string } & SentChanges>;
type SentOperations = OperationPayloads<SentUser, Open<{ id: string }>, SentChanges>;

/** A caller gives the optional fields too, since Authgear's and Skygear's receivers each expect some of them. */
export type SentPayloads = { [O in Operation as `${"before" | "after"}_${O}`]: SentOperations[O] } & {
  [N in Notice]: NoticePayloads<SentUser>[N];
};

interface OptionalFields {
  identity_create: "user";
  identity_delete: "user";
  session_create: "session";
  session_delete: "identity" | "session";
}

type Loosened<P, Keys> = { [K in keyof P as Exclude<K, Keys>]: P[K] } & {
  [K in keyof P as Extract<K, Keys>]?: P[K] | null;
};

export type ReceivedPayloads = {
  [O in Operation as `${"before" | "after"}_${O}`]: Loosened<
    OperationPayloads<User, Entity, Mutations>[O],
    O extends keyof OptionalFields ? OptionalFields[O] : never
  >;
} & { [N in Notice]: NoticePayloads<User>[N] };

export type NoCustomEvents = Record<never, never>;
export type BeforeTypes<Payloads> = Extract<keyof Payloads, `before_${string}`>;
export type AfterTypes<Payloads> = Exclude<keyof Payloads & string, `before_${string}`>;

/** A handler replaces a field whole, so what the caller's type said of its content no longer holds. */
type WithMutations<T> = {
  [K in keyof T]: K extends keyof Mutations ? NonNullable<Mutations[K]> : T[K];
} & Mutations;

/** The payload `P` of a BEFORE event once the handlers have had their say. */
export type Mutated<Type, P> = Type extends "before_user_update"
  ? WithMutations<P>
  : { [K in keyof P]: K extends "user" ? WithMutations<P[K]> : P[K] };
