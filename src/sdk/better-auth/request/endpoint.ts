/** What the better-auth endpoint now running says about a write. There is none in a script or a cron job. */
import { tryGetCurrentAuthEndpointContext } from "@better-auth/core/context";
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

/** The OAuth provider that the user is signing in with. */
export function currentProvider(): string | undefined {
  const endpoint = tryGetCurrentAuthEndpointContext();
  if (endpoint?.path === "/sign-in/social") return currentBody().provider as string;
  if (endpoint?.path === "/one-tap/callback") return "google";
  return endpoint?.path?.includes("/callback/:") ? (endpoint.params?.id ?? endpoint.params?.providerId) : undefined;
}
