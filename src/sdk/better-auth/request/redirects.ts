/** Endpoints that a browser opens from a link. They answer with a redirect, and so must a refusal. */
import type { GenericEndpointContext } from "better-auth";
import { type APIError, getOAuthState } from "better-auth/api";
import { isProviderCallback } from "./endpoint.ts";

async function errorPageOf({ path, query, context }: GenericEndpointContext): Promise<string | undefined> {
  if (path === "/magic-link/verify") return query?.errorCallbackURL || query?.callbackURL || "/";
  if (path === "/verify-email") return query?.callbackURL;
  if (!isProviderCallback(path ?? "")) return undefined;
  return (await getOAuthState())?.errorURL ?? context.options.onAPIError?.errorURL ?? `${context.baseURL}/error`;
}

/** A whole response, because better-auth would give a thrown redirect the refusal's status. */
export async function redirectFor(endpoint: GenericEndpointContext, refusal: APIError): Promise<Response | undefined> {
  // better-auth has checked these pages against its trusted origins before it wrote anything.
  const page = endpoint.request && (await errorPageOf(endpoint));
  if (!page) return undefined;
  const url = new URL(page, endpoint.context.baseURL);
  url.searchParams.set("error", String(refusal.body?.code));
  url.searchParams.set("error_description", String(refusal.body?.message));
  return new Response(null, { status: 302, headers: { location: url.href } });
}
