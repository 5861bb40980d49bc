import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { identify, scopesOf } from "../../api/auth.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Env } from "../../platform/env.ts";
import { openVault } from "../../platform/vault.ts";
import type { PageContext, Viewer } from "../context.ts";

const SESSION_COOKIE = "authhooks_session";
const SESSION_SECONDS = 12 * 3600;
/** No app can have this id, so no stored secret can pass for a session. */
const SEALED_FOR = "dashboard session";
/** Lax, so that a link in an alert opens signed in. No GET changes anything. */
export const COOKIE = { prefix: "host", httpOnly: true, secure: true, sameSite: "Lax" } as const;

interface Session {
  token: string;
  expiresAt: number;
}

/** Throws if the token is wrong, revoked or unable to read. */
export async function viewerOf(env: Env, token: string): Promise<Viewer> {
  const bearer = await identify(env, token);
  if (bearer.admin) return { isAdmin: true, canManage: true };
  const scopes = await scopesOf(env, bearer);
  const canManage = scopes.includes("manage");
  if (canManage || scopes.includes("read")) return { app: bearer.app, isAdmin: false, canManage };
  throw new ServiceError("AccessDenied", 'This key can only publish. Use one with the scope "read" or "manage".');
}

export async function startSession(c: PageContext, token: string): Promise<void> {
  const session: Session = { token, expiresAt: Date.now() + SESSION_SECONDS * 1000 };
  const sealed = await (await openVault(c.env)).seal(SEALED_FOR, session);
  setCookie(c, SESSION_COOKIE, sealed, { ...COOKIE, maxAge: SESSION_SECONDS });
}

export function endSession(c: PageContext): void {
  deleteCookie(c, SESSION_COOKIE, COOKIE);
}

export async function sessionToken(c: PageContext): Promise<string | undefined> {
  const sealed = getCookie(c, SESSION_COOKIE, "host");
  if (!sealed) return undefined;
  const vault = await openVault(c.env);
  const session = await vault.open<Session>(SEALED_FOR, sealed).catch(() => undefined);
  return session && session.expiresAt > Date.now() ? session.token : undefined;
}
