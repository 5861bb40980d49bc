/** What the better-auth endpoint now running says about a write. There is none in a script or a cron job. */
import { tryGetCurrentAuthEndpointContext } from "@better-auth/core/context";
import type { CallContext } from "../../model/calls/calls.ts";
import type { JsonObject } from "../../model/json/json.ts";

/** The route's pattern, such as `/reset-password/:token`, and so never a token. */
export function currentPath(): string | undefined {
  return tryGetCurrentAuthEndpointContext()?.path;
}

export function signedInUserId(): string | undefined {
  return tryGetCurrentAuthEndpointContext()?.context.session?.user.id;
}

export function isAdministrative(): boolean {
  return !tryGetCurrentAuthEndpointContext() || currentPath()?.startsWith("/admin/") === true;
}

/** The OAuth provider that the user is signing in with. */
export function currentProvider(): string | undefined {
  const endpoint = tryGetCurrentAuthEndpointContext();
  if (endpoint?.path === "/sign-in/social") return (endpoint.body as JsonObject).provider as string;
  if (endpoint?.path === "/one-tap/callback") return "google";
  return endpoint?.path?.includes("/callback/:") ? (endpoint.params?.id ?? endpoint.params?.providerId) : undefined;
}

export function currentContext(actorId: string | undefined): CallContext {
  const headers = tryGetCurrentAuthEndpointContext()?.headers;
  const requestId = headers?.get("cf-ray") ?? headers?.get("x-request-id");
  return {
    timestamp: Math.floor(Date.now() / 1000),
    request_id: requestId?.slice(0, 128) ?? crypto.randomUUID(),
    user_id: actorId ?? null,
    req: { path: currentPath() ?? null },
  };
}
