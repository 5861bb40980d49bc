import { callApp } from "../app-client.ts";
import { invalidToken, requireScope, SCOPES, type Scope } from "../model/admin/scopes.ts";
import { ServiceError } from "../model/errors.ts";
import { randomBytes, sha256Hex, toHex, utf8 } from "../model/values/bytes.ts";
import type { Env } from "../platform/env.ts";
import { repeatable } from "../protocol/stubs.ts";

/** A key names its app, so that the app's object alone can check it. */
const APP_KEY = /^ahk_([a-z0-9][a-z0-9_-]{0,62})_[0-9a-f]{64}$/;

const MIN_ADMIN_TOKEN_LENGTH = 24;

/** Who a token claims to be. A key is not yet known to exist. */
export type Bearer = { admin: true } | { admin: false; app: string; keyHash: string };

export async function newAppKey(app: string): Promise<{ key: string; hash: string }> {
  const key = `ahk_${app}_${toHex(randomBytes(32))}`;
  return { key, hash: await sha256Hex(key) };
}

export async function identify(env: Env, token: string | undefined): Promise<Bearer> {
  const adminToken = env.ADMIN_TOKEN?.trim();
  if (!adminToken) throw new ServiceError("InvalidToken", "The secret ADMIN_TOKEN is not set, so nothing is let in.");
  if (!token) throw invalidToken();
  // Hashes have one length, so the comparison gives away neither the token nor its length.
  const [given, expected] = await Promise.all([sha256Hex(token), sha256Hex(adminToken)]);
  if (crypto.subtle.timingSafeEqual(utf8(given), utf8(expected))) return { admin: true };
  const app = APP_KEY.exec(token)?.[1];
  if (!app) throw invalidToken();
  return { admin: false, app, keyHash: given };
}

export function bearerToken(request: Request): string | undefined {
  return /^Bearer +(.+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
}

/** Throws 401 for a key that does not exist. */
export function scopesOf(env: Env, key: Extract<Bearer, { admin: false }>): Promise<Scope[]> {
  return repeatable(() => callApp(env, key.app, "scopesOfKey", key.keyHash));
}

/** Whether `ADMIN_TOKEN` is short enough to be guessed. Say so only to someone who holds it. */
export function hasWeakAdminToken(env: Env): boolean {
  return (env.ADMIN_TOKEN?.trim().length ?? 0) < MIN_ADMIN_TOKEN_LENGTH;
}

/** Throws unless the bearer has what is needed. Gives all the scopes that it has. */
export async function authorize(
  env: Env,
  bearer: Bearer,
  needed: Scope | "admin",
  app: string | undefined,
): Promise<readonly Scope[]> {
  if (bearer.admin) return SCOPES;
  const scopes = await scopesOf(env, bearer);
  if (needed === "admin")
    throw new ServiceError("AccessDenied", "This call needs ADMIN_TOKEN; an app's key cannot make it.");
  if (bearer.app !== app) throw new ServiceError("AccessDenied", "This key belongs to another app.");
  requireScope(scopes, needed);
  return scopes;
}
