import { ServiceError } from "../errors.ts";

export const SCOPES = ["publish", "read", "manage"] as const;
export type Scope = (typeof SCOPES)[number];

export interface AppKey {
  id: string;
  scopes: Scope[];
  created_at: string;
  name?: string | null;
  /** The start of the hour. */
  last_used_at?: string;
}

export function invalidToken(): ServiceError {
  return new ServiceError("InvalidToken", "Send ADMIN_TOKEN or an app's key as: Authorization: Bearer <token>");
}

export function requireScope(scopes: readonly Scope[], needed: Scope): void {
  if (scopes.includes(needed) || (needed === "read" && scopes.includes("manage"))) return;
  throw new ServiceError("AccessDenied", `This call needs a key with the scope "${needed}".`);
}
