/** The objects in payloads. The service asks only for an `id`; the optional fields are those of known callers. */
import type { UserMutations } from "../../model/events/mutations.ts";
import type { JsonObject } from "../../model/json/json.ts";

/** An interface does not fit an index signature, and a literal with more keys needs one. This takes both. */
export type Open<T> = T | (T & JsonObject);

/** The user's fields that a handler of Authgear's blocking types may set. */
interface AuthgearUserFields {
  standard_attributes?: { email?: string; phone_number?: string; name?: string; [key: string]: unknown };
  custom_attributes?: JsonObject;
  roles?: string[];
  groups?: string[];
}

interface Entity<Id> {
  id: Id;
  [key: string]: unknown;
}

/** A user, as a handler gets it. Keys besides these are the caller's own. */
export interface User<Id = string> extends Entity<Id>, UserMutations, AuthgearUserFields {
  email?: string;
  name?: string | null;
  image?: string | null;
  phone_number?: string | null;
  created_at?: string;
  is_anonymous?: boolean;
  /** In the `user_sync` that follows a deletion. */
  is_deleted?: boolean;
}

interface Identity<Id> extends Entity<Id> {
  type?: string;
  login_id?: string;
  login_id_key?: string;
  claims?: { email?: string; [key: string]: unknown };
  provider_id?: string;
  provider_user_id?: string | null;
}

interface Session<Id> extends Entity<Id> {
  created_at?: string;
  expires_at?: string | number;
  ip_address?: string | null;
  user_agent?: string | null;
  impersonated_by?: Id | null;
}

interface Organization<Id> extends Entity<Id> {
  name?: string;
  slug?: string;
  logo?: string | null;
  metadata?: JsonObject | null;
  created_at?: string;
}

interface Member<Id> extends Entity<Id> {
  role?: string;
  user_id?: Id;
  organization_id?: Id;
  created_at?: string;
}

interface Invitation<Id> extends Entity<Id> {
  email?: string;
  role?: string;
  status?: string;
  inviter_id?: Id;
  organization_id?: Id;
  team_id?: Id | null;
  expires_at?: string;
}

interface AuthenticationContext<Id> extends JsonObject {
  authentication_flow?: { type: string; name: string };
  user?: User<Id> | null;
  asserted_identifications?: JsonObject[];
  asserted_authentications?: JsonObject[];
  amr?: string[];
}

/** The type of each kind of field, and of the fields that are known by their `named` key. */
export interface Objects {
  id: unknown;
  entity: unknown;
  entities: unknown;
  object: unknown;
  /** The user's fields that stand beside it in an update. */
  changes: unknown;
  named: object;
}

export interface ReceivedObjects<Id> {
  id: Id;
  entity: Entity<Id>;
  entities: readonly Identity<Id>[];
  object: JsonObject;
  changes: UserMutations;
  named: {
    user: User<Id>;
    anonymous_user: User<Id>;
    identity: Identity<Id>;
    old_identity: Identity<Id>;
    new_identity: Identity<Id>;
    session: Session<Id>;
    organization: Organization<Id>;
    member: Member<Id>;
    invitation: Invitation<Id>;
    authentication_context: AuthenticationContext<Id>;
    identification: JsonObject & { identification?: string; identity?: Identity<Id> | null };
    usage: JsonObject & { name?: string; action?: string; period?: string; quota?: number; current_value?: number };
  };
}

type SentChanges = { [K in keyof UserMutations]?: (K extends `is_${string}` ? boolean : object) | null };

export interface SentObjects<Id> {
  id: Id;
  entity: Open<{ id: Id }>;
  entities: readonly Open<{ id: Id }>[];
  object: object;
  changes: SentChanges;
  named: Record<"user" | "anonymous_user", Open<{ id: Id } & SentChanges>>;
}

/** The caller's `context`, as a handler gets it. Keys besides these are the caller's own. */
export interface EventContext<Id = string> {
  /** Unix seconds. `null` in the format `skygear-next`. */
  timestamp: number | null;
  request_id: Id | string | null;
  /** Who acts. */
  user_id: Id | null;
  identity_id: Id | null;
  ip_address?: string | null;
  user_agent?: string | null;
  /** The country's two letters. */
  geo_location_code?: string | null;
  /** The admin who acts as `user_id`. */
  impersonated_by?: Id | null;
  req?: { path?: string | null; [key: string]: unknown };
  [key: string]: unknown;
}
