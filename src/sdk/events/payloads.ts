/** The payload of each built-in type, read from the tables that the service checks calls against. */
import type { BuiltInRow } from "../../model/events/catalog.ts";
import type { JsonObject } from "../../model/json/json.ts";
import type { Objects, Open, ReceivedObjects, SentObjects } from "./objects.ts";

export type Rows = { [Row in BuiltInRow as Row["name"]]: Row };

type Fields<O extends Objects> = Pick<O, "id" | "entity" | "entities" | "object"> & {
  text: string;
  uncheckedText: string;
  texts: string[];
  number: number;
  boolean: boolean;
};

type FieldType<Key, Field, O extends Objects> = Key extends keyof O["named"]
  ? O["named"][Key]
  : Field extends keyof Fields<O>
    ? Fields<O>[Field]
    : Field extends readonly (infer Value)[]
      ? Value
      : O extends { object: JsonObject }
        ? Shaped<Field, O> & JsonObject
        : Open<Shaped<Field, O>>;

type Mandatory<Shape, O extends Objects> = {
  -readonly [K in keyof Shape as K extends `${string}?` ? never : K]: FieldType<K, Shape[K], O>;
};

type Optional<Shape, O extends Objects> = {
  -readonly [K in keyof Shape as K extends `${infer Name}?` ? Name : never]: K extends `${infer Name}?`
    ? FieldType<Name, Shape[K], O>
    : never;
};

type Loose<T> = { [K in keyof T]?: T[K] | null };
type Shaped<Shape, O extends Objects> = Mandatory<Shape, O> & Loose<Optional<Shape, O>>;
type Changes<Row, O extends Objects> = Row extends { changesBesideUser: true } ? O["changes"] : unknown;

/** A caller gives the first types' optional fields too, since Authgear's and Skygear's receivers each expect some. The links and codes of Gel's types came later, and stay optional. */
export type SentPayload<Row extends BuiltInRow, Id> = Changes<Row, SentObjects<Id>> &
  (Row extends { fixed: true; secret_fields?: undefined }
    ? Mandatory<Row["payload"], SentObjects<Id>> & Optional<Row["payload"], SentObjects<Id>>
    : Shaped<Row["payload"], SentObjects<Id>>);

type Recipient<Id> = { user?: ReceivedObjects<Id>["named"]["user"] };
type Mail<Id> = Recipient<Id> & { email?: string; callback_url?: string | null };
type Update = { previous?: JsonObject };

/** What the service passes on unchecked, and the better-auth plugin, Supabase or Gel sends. */
interface Extras<Id> {
  user_update: { profile?: { name?: string | null; image?: string | null; [key: string]: unknown } };
  password_update: { is_removed?: boolean };
  session_create: { method?: string };
  session_delete: { cause?: string };
  organization_update: Update;
  member_update: Update;
  member_delete: { cause?: string };
  invitation_update: Update;
  api_key_create: { organization_id?: Id };
  api_key_delete: { organization_id?: Id };
  token_create: { method?: string };
  EmailVerificationRequested: Mail<Id> & { email_factor_id?: Id; purpose?: string; new_email?: string };
  PasswordResetRequested: Mail<Id> & { email_factor_id?: Id };
  MagicLinkRequested: Mail<Id>;
  OneTimeCodeRequested: Recipient<Id>;
  SecurityNoticeRequested: Recipient<Id>;
}

type Unprefixed<Name> = Name extends `${"before" | "after"}_${infer Operation}` ? Operation : Name;
type ExtrasOf<Key, Id> = Key extends keyof Extras<Id> ? Extras<Id>[Key] : unknown;

export type ReceivedPayload<Row extends BuiltInRow, Id> = Shaped<Row["payload"], ReceivedObjects<Id>> &
  Changes<Row, ReceivedObjects<Id>> &
  ExtrasOf<Unprefixed<Row["name"]>, Id>;
