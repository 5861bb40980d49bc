/** The names of the built-in events and how patterns match them. Free of zod, so that receivers can import it. */
import { type Declaring, typesOf } from "./catalog.ts";

export const OPERATIONS = [
  "user_create",
  "user_update",
  "password_update",
  "identity_create",
  "identity_update",
  "identity_delete",
  "session_create",
  "session_delete",
] as const;

export const NOTICES = [
  "user_sync",
  "IdentityCreated",
  "IdentityAuthenticated",
  "EmailFactorCreated",
  "EmailVerified",
  "EmailVerificationRequested",
  "PasswordResetRequested",
  "MagicLinkRequested",
] as const;

export type Operation = (typeof OPERATIONS)[number];
export type Notice = (typeof NOTICES)[number];
export type BeforeType = `before_${Operation}`;

export const BUILT_IN_TYPES: readonly string[] = [
  ...OPERATIONS.flatMap((operation) => [`before_${operation}`, `after_${operation}`]),
  ...NOTICES,
];

export { TYPE_NAME_PATTERN } from "./declaration.ts";

const SECRET_FIELDS = new Map<string, readonly string[]>([
  ["EmailVerificationRequested", ["verification_token"]],
  ["PasswordResetRequested", ["reset_token"]],
  ["MagicLinkRequested", ["magic_link_token", "magic_link_url"]],
]);

export function secretFieldsOf(type: string): readonly string[] {
  return SECRET_FIELDS.get(type) ?? [];
}

export function hasSecretFields(type: string): boolean {
  return SECRET_FIELDS.has(type);
}

export function isBeforeType(type: string): boolean {
  return type.startsWith("before_");
}

/** A wildcard never reaches a token, and reaches a blocking event only by saying `before_`. */
export function matchesType(pattern: string, type: string): boolean {
  if (!pattern.endsWith("*")) return pattern === type;
  if (hasSecretFields(type) || isBeforeType(type) !== isBeforeType(pattern)) return false;
  return type.startsWith(pattern.slice(0, -1));
}

export function subscribes(handler: { events: readonly string[] }, type: string): boolean {
  return handler.events.some((pattern) => matchesType(pattern, type));
}

export function knownTypes(app: Declaring): string[] {
  return typesOf(app).map(({ name }) => name);
}
