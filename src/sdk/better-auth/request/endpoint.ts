/** What the better-auth endpoint now running says about a write. There is none in a script or a cron job. */
import { tryGetCurrentAuthEndpointContext } from "@better-auth/core/context";
import { getOAuthState } from "better-auth/api";
import { isJsonObject, type JsonObject } from "../../../model/json/json.ts";
import type { SessionRow } from "../payloads.ts";

/** The route's pattern, such as `/reset-password/:token`, and so never a token. Empty if there is none. */
export function currentPath(): string {
  return tryGetCurrentAuthEndpointContext()?.path ?? "";
}

export function currentBody(): JsonObject {
  const body: unknown = tryGetCurrentAuthEndpointContext()?.body;
  return isJsonObject(body) ? body : {};
}

/** The session that the request came with, once better-auth has looked it up. */
export function currentSession(): SessionRow | undefined {
  return tryGetCurrentAuthEndpointContext()?.context.session?.session;
}

/** The user whom this call has just given a session. */
export function newlySignedInUserId(): string | undefined {
  return tryGetCurrentAuthEndpointContext()?.context.newSession?.user.id;
}

export function signedInUserId(): string | undefined {
  return tryGetCurrentAuthEndpointContext()?.context.session?.user.id;
}

export function isAdministrative(): boolean {
  return !tryGetCurrentAuthEndpointContext() || currentPath().startsWith("/admin/");
}

export const SAML_CALLBACK = "/sso/saml2/sp/acs/:providerId";
/** All providers share it if the SSO plugin has a `redirectURI`. */
const SHARED_SSO_CALLBACK = "/sso/callback";

/** Whether an OAuth, OIDC or SAML provider sends the browser back to this endpoint. */
export function isProviderCallback(path: string): boolean {
  return path.includes("/callback/:") || path === SHARED_SSO_CALLBACK || path === SAML_CALLBACK;
}

export function isProviderLogin(): boolean {
  const path = currentPath();
  return path === "/sign-in/social" || path === "/one-tap/callback" || isProviderCallback(path);
}

/** The OAuth, OIDC or SAML provider that the user is signing in with. */
export async function currentProvider(): Promise<string | undefined> {
  const path = currentPath();
  if (path === "/sign-in/social") return currentBody().provider as string;
  if (path === "/one-tap/callback") return "google";
  if (path === SHARED_SSO_CALLBACK) {
    const reference: unknown = (await getOAuthState())?.serverContext?.ssoProviderReference;
    return isJsonObject(reference) ? String(reference.providerId) : undefined;
  }
  const params = tryGetCurrentAuthEndpointContext()?.params;
  return isProviderCallback(path) ? (params?.id ?? params?.providerId) : undefined;
}
